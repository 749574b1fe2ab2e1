use std::fmt;
use std::ops::Range;

/// How many characters of a long expression are shown before a mistake, and from it on.
const CONTEXT: usize = 48;

/// Byte offsets in the expression.
pub(crate) type TextSpan = Range<usize>;

#[derive(Debug)]
pub(crate) struct Mistake {
    span: TextSpan,
    message: String,
}

pub(crate) fn mistake<T>(span: &TextSpan, message: impl Into<String>) -> Result<T, Mistake> {
    Err(Mistake { span: span.clone(), message: message.into() })
}

/// A mistake in an expression. It prints as three lines: what is wrong and its cure, the
/// expression, and carets under the place. Control characters are escaped.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ExprError {
    message: String,
    excerpt: String,
    column: usize,
    width: usize,
}

impl ExprError {
    pub(crate) fn new(text: &str, Mistake { span, message }: Mistake) -> Self {
        let (before, rest) = text.split_at(span.start);
        let hidden = before.chars().count().saturating_sub(CONTEXT);
        let dots = |is_cut| if is_cut { "..." } else { "" };
        let before = format!("{}{}", dots(hidden > 0), printable(before.chars().skip(hidden)));
        let after = printable(rest.chars().take(CONTEXT));
        Self {
            message: printable(message.chars()),
            excerpt: format!("{before}{after}{}", dots(rest.chars().count() > CONTEXT)),
            column: before.chars().count(),
            width: printable(text[span].chars().take(CONTEXT)).chars().count().max(1),
        }
    }
}

fn printable(text: impl Iterator<Item = char>) -> String {
    text.fold(String::new(), |mut shown, c| {
        match c {
            '\n' | '\r' | '\t' => shown.push(' '),
            _ if c.is_control() => shown.extend(c.escape_default()),
            _ => shown.push(c),
        }
        shown
    })
}

impl fmt::Display for ExprError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { message, excerpt, column, width } = self;
        write!(f, "{message}\n  {excerpt}\n  {}{}", " ".repeat(*column), "^".repeat(*width))
    }
}

impl std::error::Error for ExprError {}
