//! Tokens into a tree, which knows nothing of fields or types.

use std::time::Duration;

use crate::error::{Mistake, TextSpan, mistake};
use crate::lexer::{Token, tokens};
use crate::scalar::Literal;

const LONGEST: usize = 8192;
/// Bounds the recursion of everything that walks a tree. Chains of `&&` and `||` are flat.
const DEEPEST: usize = 32;

const COMPARISONS: [&str; 7] = ["==", "!=", "<", "<=", ">", ">=", "~"];
/// The operators between values, by level, the loosest first.
const OPERATORS: [&[&str]; 3] = [&["&"], &["+", "-"], &["*", "/"]];

/// Other languages' words, and our symbols.
const FOREIGN_WORDS: [(&str, &str); 12] = [
    ("and", "&&"),
    ("or", "||"),
    ("not", "!"),
    ("eq", "=="),
    ("ne", "!="),
    ("lt", "<"),
    ("le", "<="),
    ("gt", ">"),
    ("ge", ">="),
    ("matches", "~"),
    ("contains", "~"),
    ("like", "~"),
];

#[derive(Debug)]
pub(crate) struct Node<'a> {
    pub(crate) span: TextSpan,
    pub(crate) form: Form<'a>,
}

#[derive(Debug)]
pub(crate) enum Form<'a> {
    Literal(Literal),
    Duration(Duration),
    Call(&'a str, Vec<Node<'a>>),
    Negative(Box<Node<'a>>),
    /// With the index in brackets, if any.
    Name(&'a str, Option<Box<Node<'a>>>),
    Operation(&'static str, Box<[Node<'a>; 2]>),
    Comparison(&'static str, Box<[Node<'a>; 2]>),
    /// Each member is a value, or the two ends of a range.
    In(Box<Node<'a>>, Vec<(Node<'a>, Option<Node<'a>>)>),
    Not(Box<Node<'a>>),
    All(Vec<Node<'a>>),
    Any(Vec<Node<'a>>),
}

type Parsed<'a> = Result<Node<'a>, Mistake>;

pub(crate) fn parse(text: &str) -> Parsed<'_> {
    if text.len() > LONGEST {
        let excess = text.floor_char_boundary(LONGEST)..text.len();
        return mistake(&excess, format!("an expression has at most {LONGEST} bytes; use ranges"));
    }
    let mut parser = Parser { tokens: tokens(text)?, next: 0, depth: 0 };
    let tree = parser.any()?;
    match parser.peek() {
        (Token::End, _) => Ok(tree),
        (Token::Symbol(")"), span) => mistake(span, "this `)` closes nothing"),
        _ => parser.expected("an operator such as `==`, `&&` or `||`"),
    }
}

struct Parser<'a> {
    tokens: Vec<(Token<'a>, TextSpan)>,
    next: usize,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn peek(&self) -> &(Token<'a>, TextSpan) {
        &self.tokens[self.next]
    }

    fn take(&mut self, symbols: &[&str]) -> Option<&'static str> {
        let Token::Symbol(symbol) = self.peek().0 else { return None };
        symbols.contains(&symbol).then(|| self.next += 1).map(|()| symbol)
    }

    fn require(&mut self, symbol: &str, wanted: &str) -> Result<(), Mistake> {
        self.take(&[symbol]).map_or_else(|| self.expected(wanted), |_| Ok(()))
    }

    fn expected<T>(&self, wanted: &str) -> Result<T, Mistake> {
        let (token, span) = self.peek();
        match token {
            Token::Name(word) if let Some(ours) = our_symbol(word) => {
                mistake(span, format!("write `{ours}` for `{word}`"))
            }
            Token::End => mistake(span, format!("the expression ends where it needs {wanted}")),
            _ => mistake(span, format!("expected {wanted}")),
        }
    }

    /// A node from the token `first` to the last one taken.
    fn node(&self, first: usize, form: Form<'a>) -> Node<'a> {
        Node { span: self.tokens[first].1.start..self.tokens[self.next - 1].1.end, form }
    }

    fn descend(&mut self) -> Result<(), Mistake> {
        self.depth += 1;
        if self.depth > DEEPEST {
            let span = &self.tokens[self.next - 1].1;
            return mistake(span, format!("an expression nests at most {DEEPEST} deep"));
        }
        Ok(())
    }

    fn nested(&mut self, parse: fn(&mut Self) -> Parsed<'a>) -> Parsed<'a> {
        self.descend()?;
        parse(self).inspect(|_| self.depth -= 1)
    }

    fn any(&mut self) -> Parsed<'a> {
        self.chain("||", Form::Any, |parser| parser.chain("&&", Form::All, Self::negation))
    }

    fn chain(
        &mut self,
        symbol: &str,
        join: fn(Vec<Node<'a>>) -> Form<'a>,
        link: fn(&mut Self) -> Parsed<'a>,
    ) -> Parsed<'a> {
        let first = self.next;
        let mut links = vec![link(self)?];
        while self.take(&[symbol]).is_some() {
            links.push(link(self)?);
        }
        Ok(if links.len() == 1 { links.remove(0) } else { self.node(first, join(links)) })
    }

    fn negation(&mut self) -> Parsed<'a> {
        let first = self.next;
        if self.take(&["!"]).is_none() {
            return self.comparison();
        }
        let negated = self.nested(Self::negation)?;
        Ok(self.node(first, Form::Not(negated.into())))
    }

    fn comparison(&mut self) -> Parsed<'a> {
        let first = self.next;
        let left = self.operation(0)?;
        let form = if let Some(symbol) = self.take(&COMPARISONS) {
            Form::Comparison(symbol, [left, self.operation(0)?].into())
        } else if self.take(&["in"]).is_some() {
            Form::In(left.into(), self.members()?)
        } else {
            return Ok(left);
        };
        if self.take(&COMPARISONS).is_some() {
            let span = &self.tokens[self.next - 1].1;
            return mistake(span, "comparisons do not chain; use `&&`, or `in (low..high)`");
        }
        Ok(self.node(first, form))
    }

    fn members(&mut self) -> Result<Vec<(Node<'a>, Option<Node<'a>>)>, Mistake> {
        self.require("(", "a list such as `(1, 2, 10..20)`")?;
        let mut members = Vec::new();
        loop {
            let low = self.value()?;
            members.push((low, self.take(&[".."]).map(|_| self.value()).transpose()?));
            if self.take(&[","]).is_none() {
                return self.require(")", "`,` or `)`").map(|()| members);
            }
        }
    }

    fn operation(&mut self, level: usize) -> Parsed<'a> {
        let Some(symbols) = OPERATORS.get(level) else { return self.value() };
        let (first, depth) = (self.next, self.depth);
        let mut left = self.operation(level + 1)?;
        while let Some(symbol) = self.take(symbols) {
            self.descend()?;
            let right = self.operation(level + 1)?;
            left = self.node(first, Form::Operation(symbol, [left, right].into()));
        }
        self.depth = depth;
        Ok(left)
    }

    fn value(&mut self) -> Parsed<'a> {
        let first = self.next;
        if self.take(&["("]).is_some() {
            let inner = self.nested(Self::any)?;
            return self.require(")", "`)`").map(|()| inner);
        }
        if self.take(&["-"]).is_some() {
            let form = match self.nested(Self::value)? {
                Node { form: Form::Literal(Literal::Number(it)), .. } => {
                    Form::Literal(Literal::Number(-it))
                }
                other => Form::Negative(other.into()),
            };
            return Ok(self.node(first, form));
        }
        let mut form = match &self.peek().0 {
            Token::Duration(duration) => Form::Duration(*duration),
            Token::Literal(literal) => Form::Literal(literal.clone()),
            Token::Name(name) if our_symbol(name).is_none() => Form::Name(name, None),
            _ => return self.expected("a field or a value"),
        };
        self.next += 1;
        if let Form::Name(name, _) = form
            && self.take(&["("]).is_some()
        {
            let mut arguments = vec![self.nested(Self::any)?];
            while self.take(&[","]).is_some() {
                arguments.push(self.nested(Self::any)?);
            }
            self.require(")", "`,` or `)`")?;
            form = Form::Call(name, arguments);
        } else if let Form::Name(_, index) = &mut form
            && self.take(&["["]).is_some()
        {
            *index = Some(self.nested(Self::value)?.into());
            self.require("]", "`]`")?;
        }
        Ok(self.node(first, form))
    }
}

fn our_symbol(word: &str) -> Option<&'static str> {
    FOREIGN_WORDS.iter().find(|it| it.0.eq_ignore_ascii_case(word)).map(|it| it.1)
}
