//! The expression language. Text is cut into tokens, parsed into a syntax tree, and checked into a
//! tree of conditions, which is evaluated without allocating.
//!
//! ```
//! use busreel_expr::{Body, Filter, Subject, Truth};
//! use busreel_wire::CanFrame;
//!
//! let filter: Filter = "can.id in (0x100..0x1ff) && !can.fd".parse()?;
//! let frame = CanFrame { id: 0x123, ..CanFrame::default() };
//! let subject = Subject::new(Some("can0"), "/can0/frames", Body::Can(&frame));
//! assert_eq!(filter.judge(&subject), Truth::Yes);
//! # Ok::<(), busreel_expr::ExprError>(())
//! ```

mod check;
mod condition;
mod error;
mod field;
mod lexer;
mod scalar;
mod subject;
mod syntax;

use std::str::FromStr;

pub use condition::Truth;
pub use error::ExprError;
pub use field::Needs;
pub use subject::{Body, Link, Subject};

use condition::Condition;

/// A condition on one frame or message.
#[derive(Debug, Clone)]
pub struct Filter {
    condition: Condition,
    needs: Needs,
}

impl FromStr for Filter {
    type Err = ExprError;

    fn from_str(text: &str) -> Result<Self, ExprError> {
        let checked = syntax::parse(text).and_then(|tree| check::check(&tree));
        let (condition, needs) = checked.map_err(|mistake| ExprError::new(text, mistake))?;
        Ok(Self { condition, needs })
    }
}

impl Filter {
    /// Passes the topics that match any of `globs`; `None` if there are none.
    pub fn of_topics(globs: &[String]) -> Result<Option<Self>, ExprError> {
        let quoted = globs.iter().map(|glob| glob.replace('\\', r"\\").replace('"', "\\\""));
        let each = quoted.map(|glob| format!("topic ~ \"{glob}\"").parse::<Self>());
        let each = each.collect::<Result<Vec<_>, _>>()?;
        Ok(each.first().map(|first| first.needs).map(|needs| Self {
            condition: Condition::Any(each.into_iter().map(|it| it.condition).collect()),
            needs,
        }))
    }

    pub fn and(self, other: Self) -> Self {
        Self {
            condition: Condition::All(vec![self.condition, other.condition]),
            needs: self.needs | other.needs,
        }
    }

    /// What a caller must find out about a frame; it may leave the rest out of the subject.
    pub fn needs(&self) -> Needs {
        self.needs
    }

    /// [`Truth::Maybe`] only if it depends on something that the subject leaves unknown.
    pub fn judge(&self, subject: &Subject<'_, '_>) -> Truth {
        self.condition.judge(subject)
    }
}
