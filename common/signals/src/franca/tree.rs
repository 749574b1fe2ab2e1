//! Franca text as words and nested blocks, which is all that its two languages share.

use std::iter::Peekable;
use std::str::Chars;

/// A block nested deeper than this is not kept.
const MAX_DEPTH: usize = 64;
/// A package's name is copied into that of everything in it.
const MAX_WORD: usize = 1024;

#[derive(Debug)]
pub(super) enum FrancaToken {
    /// A keyword, a number or a dotted name, without the `^` that escapes a keyword.
    Word(String),
    Quoted(String),
    Sign(char),
    Block(Vec<FrancaNode>),
    /// What could not be read, as a syntax error names it.
    Flaw(&'static str),
}

#[derive(Debug)]
pub(super) struct FrancaNode {
    pub(super) line: usize,
    pub(super) token: FrancaToken,
}

pub(super) fn parse(text: &str) -> Vec<FrancaNode> {
    Scanner::new(text).block(0)
}

pub(super) fn first_word(text: &str) -> Option<String> {
    if let FrancaToken::Word(word) = Scanner::new(text).node()?.token { Some(word) } else { None }
}

struct Scanner<'a> {
    chars: Peekable<Chars<'a>>,
    line: usize,
}

impl<'a> Scanner<'a> {
    fn new(text: &'a str) -> Self {
        Self { chars: text.trim_start_matches('\u{feff}').chars().peekable(), line: 1 }
    }

    fn block(&mut self, depth: usize) -> Vec<FrancaNode> {
        let mut nodes = Vec::new();
        while let Some(FrancaNode { line, token }) = self.node() {
            let token = match token {
                FrancaToken::Sign('}') if depth > 0 => return nodes,
                FrancaToken::Sign('{') if depth < MAX_DEPTH => {
                    FrancaToken::Block(self.block(depth + 1))
                }
                FrancaToken::Sign('{') => self.skip_block(),
                token => token,
            };
            nodes.push(FrancaNode { line, token });
        }
        if depth > 0 {
            nodes.push(FrancaNode {
                line: self.line,
                token: FrancaToken::Flaw("the end of the file inside a block"),
            });
        }
        nodes
    }

    fn skip_block(&mut self) -> FrancaToken {
        let mut open = 1_usize;
        while open > 0 {
            match self.node().map(|node| node.token) {
                Some(FrancaToken::Sign('{')) => open += 1,
                Some(FrancaToken::Sign('}')) => open -= 1,
                Some(_) => {}
                None => break,
            }
        }
        FrancaToken::Flaw("blocks nested too deeply")
    }

    fn node(&mut self) -> Option<FrancaNode> {
        loop {
            let line = self.line;
            let token = match self.next()? {
                c if c.is_whitespace() => continue,
                '/' if self.eat("/") => {
                    self.until("\n");
                    continue;
                }
                '/' if self.eat("*") => match self.until("*/") {
                    Some(_) => continue,
                    None => FrancaToken::Flaw("a comment without an end"),
                },
                '<' if self.eat("**") => match self.until("**>") {
                    Some(_) => continue,
                    None => FrancaToken::Flaw("a comment without an end"),
                },
                quote @ ('"' | '\'') => self.quoted(quote),
                c if is_word(c) => {
                    let rest =
                        std::iter::from_fn(|| self.chars.next_if(|&c| is_word(c) || c == '.'));
                    match std::iter::once(c).chain(rest).filter(|&c| c != '^').collect::<String>() {
                        word if word.len() > MAX_WORD => FrancaToken::Flaw("a name of over 1 KiB"),
                        word => FrancaToken::Word(word),
                    }
                }
                c => FrancaToken::Sign(c),
            };
            return Some(FrancaNode { line, token });
        }
    }

    fn quoted(&mut self, quote: char) -> FrancaToken {
        let mut text = String::new();
        while let Some(c) = self.chars.next_if(|&c| c != '\n') {
            match c {
                '\\' => text.extend(self.next()),
                _ if c == quote => return FrancaToken::Quoted(text),
                _ => text.push(c),
            }
        }
        FrancaToken::Flaw("a string without an end")
    }

    fn next(&mut self) -> Option<char> {
        let c = self.chars.next()?;
        self.line += usize::from(c == '\n');
        Some(c)
    }

    fn eat(&mut self, text: &str) -> bool {
        let is_next = self.chars.clone().take(text.len()).eq(text.chars());
        if is_next {
            text.chars().for_each(|_| _ = self.next());
        }
        is_next
    }

    fn until(&mut self, end: &str) -> Option<()> {
        while !self.eat(end) {
            self.next()?;
        }
        Some(())
    }
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '^'
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("expected {expected}, found {found}")]
pub(super) struct SyntaxError {
    pub(super) line: usize,
    expected: &'static str,
    found: String,
}

pub(super) type FrancaResult<T> = Result<T, SyntaxError>;

/// A place in one block.
#[derive(Debug, Clone, Copy)]
pub(super) struct NodeCursor<'a> {
    rest: &'a [FrancaNode],
    last_line: usize,
}

impl<'a> NodeCursor<'a> {
    pub(super) fn new(nodes: &'a [FrancaNode]) -> Self {
        Self { rest: nodes, last_line: 1 }
    }

    pub(super) fn line(&self) -> usize {
        self.rest.first().map_or(self.last_line, |node| node.line)
    }

    pub(super) fn peek(&self) -> Option<&'a FrancaToken> {
        self.rest.first().map(|node| &node.token)
    }

    pub(super) fn is_done(&self) -> bool {
        self.rest.is_empty()
    }

    pub(super) fn skip(&mut self) {
        self.last_line = self.line();
        self.rest = self.rest.get(1..).unwrap_or_default();
    }

    pub(super) fn is_at(&self, words: &[&str]) -> bool {
        matches!(self.peek(), Some(FrancaToken::Word(word)) if words.contains(&word.as_str()))
    }

    /// Recovers from an error: a block is skipped whole, so what is in it cannot mislead.
    pub(super) fn skip_to(&mut self, words: &[&str]) {
        while !self.is_done() && !self.is_at(words) {
            self.skip();
        }
    }

    fn take<T>(
        &mut self,
        expected: &'static str,
        pick: impl FnOnce(&'a FrancaToken) -> Option<T>,
    ) -> FrancaResult<T> {
        let picked = self.peek().and_then(pick).ok_or_else(|| self.error(expected))?;
        self.skip();
        Ok(picked)
    }

    pub(super) fn eat(&mut self, word: &str) -> bool {
        self.is_at(&[word]) && self.word().is_ok()
    }

    pub(super) fn keyword(&mut self, word: &'static str) -> FrancaResult<()> {
        if self.eat(word) { Ok(()) } else { Err(self.error(word)) }
    }

    pub(super) fn eat_sign(&mut self, sign: char) -> bool {
        let is_next = matches!(self.peek(), Some(FrancaToken::Sign(next)) if *next == sign);
        if is_next {
            self.skip();
        }
        is_next
    }

    pub(super) fn word(&mut self) -> FrancaResult<&'a str> {
        self.take("a name", |token| {
            if let FrancaToken::Word(word) = token { Some(word.as_str()) } else { None }
        })
    }

    pub(super) fn quoted(&mut self) -> FrancaResult<&'a str> {
        self.take("a string", |token| {
            if let FrancaToken::Quoted(text) = token { Some(text.as_str()) } else { None }
        })
    }

    pub(super) fn block(&mut self) -> FrancaResult<Self> {
        let last_line = self.line();
        self.take("{", |token| {
            if let FrancaToken::Block(rest) = token { Some(Self { rest, last_line }) } else { None }
        })
    }

    /// Older files put an enumerator's value in quotes.
    pub(super) fn integer(&mut self) -> FrancaResult<i128> {
        let sign = if self.eat_sign('-') { -1 } else { 1 };
        self.take("an integer", |token| match token {
            FrancaToken::Word(text) | FrancaToken::Quoted(text) => integer(text)?.checked_mul(sign),
            _ => None,
        })
    }

    pub(super) fn error(&self, expected: &'static str) -> SyntaxError {
        let found = match self.peek() {
            Some(FrancaToken::Word(word)) => format!("`{word}`"),
            Some(FrancaToken::Quoted(text)) => format!("{text:?}"),
            Some(FrancaToken::Sign(sign)) => format!("{sign:?}"),
            Some(FrancaToken::Block(_)) => "a block".to_owned(),
            Some(FrancaToken::Flaw(flaw)) => (*flaw).to_owned(),
            None => "nothing more".to_owned(),
        };
        SyntaxError { line: self.line(), expected, found }
    }
}

fn integer(text: &str) -> Option<i128> {
    match text.split_at_checked(2) {
        Some(("0x" | "0X", digits)) => i128::from_str_radix(digits, 16).ok(),
        Some(("0b" | "0B", digits)) => i128::from_str_radix(digits, 2).ok(),
        _ => text.parse().ok(),
    }
}

pub(super) const TOP_LEVEL: &[&str] =
    &["package", "import", "interface", "typeCollection", "define", "specification"];
