//! Gives a syntax tree its meaning: looks up names, and refuses what could never be true.

use busreel_wire::Direction;

use crate::condition::{Condition, Term};
use crate::error::{Mistake, mistake};
use crate::field::{CanField, FIELDS, Field, Needs, Type, advice};
use crate::scalar::{Literal, Relation};
use crate::syntax::{Form, Node};

const LAST_CAN_BYTE: u32 = 63;

pub(crate) fn check(tree: &Node<'_>) -> Result<(Condition, Needs), Mistake> {
    let mut checker = Checker::default();
    Ok((checker.condition(tree)?, checker.needs))
}

#[derive(Default)]
struct Checker {
    needs: Needs,
}

struct Typed {
    term: Term,
    of: Type,
}

impl Checker {
    fn condition(&mut self, node: &Node<'_>) -> Result<Condition, Mistake> {
        let mut each = |nodes: &[Node<'_>]| -> Result<Vec<_>, _> {
            nodes.iter().map(|it| self.condition(it)).collect()
        };
        Ok(match &node.form {
            Form::All(nodes) => Condition::All(each(nodes)?),
            Form::Any(nodes) => Condition::Any(each(nodes)?),
            Form::Not(inner) => Condition::Not(self.condition(inner)?.into()),
            Form::Comparison(symbol, sides) => self.comparison(symbol, sides)?,
            Form::In(value, members) => self.membership(value, members)?,
            _ => match self.term(node)? {
                Typed { term: term @ Term::Field(_), of: Type::Protocol | Type::FLAG }
                | Typed { term: term @ Term::Masked(..), .. } => {
                    Condition::Compare(term, Relation::Greater, Term::Literal(Literal::Number(0.0)))
                }
                Typed { term: Term::Literal(_), .. } => {
                    return mistake(
                        &node.span,
                        "a value alone is no condition; compare a field with it, or list values with `in (a, b)`",
                    );
                }
                Typed { of, .. } => {
                    let (kind, example) = of.name_and_example();
                    return mistake(
                        &node.span,
                        format!(
                            "this is {kind}, not a condition; compare it, as in `== {example}`"
                        ),
                    );
                }
            },
        })
    }

    fn comparison(&mut self, symbol: &str, [a, b]: &[Node<'_>; 2]) -> Result<Condition, Mistake> {
        let relation = match symbol {
            "<" => Relation::Less,
            "<=" => Relation::AtMost,
            ">" => Relation::Greater,
            ">=" => Relation::AtLeast,
            "~" => Relation::Matches,
            _ => Relation::Equal,
        };
        let left = self.term(a)?;
        let right = self.partner(&left, a, relation, b)?;
        check_literal(&right, relation, &left.term, a)?;
        if relation == Relation::Matches && !matches!(right.term, Term::Literal(_)) {
            return mistake(&b.span, "`~` needs a pattern in quotes, such as \"/can*/frames\"");
        }
        Ok(match symbol {
            "!=" => Condition::Differs(left.term, right.term),
            _ => Condition::Compare(left.term, relation, right.term),
        })
    }

    fn membership(
        &mut self,
        node: &Node<'_>,
        members: &[(Node<'_>, Option<Node<'_>>)],
    ) -> Result<Condition, Mistake> {
        let value = self.term(node)?;
        let mut literal =
            |relation, member| match self.partner(&value, node, relation, member)?.term {
                Term::Literal(literal) => Ok(literal),
                _ => mistake(&member.span, "a list holds only values; compare fields with `==`"),
            };
        let (mut values, mut ranges) = (Vec::new(), Vec::new());
        for (first, last) in members {
            let Some(last) = last else {
                values.push(literal(Relation::Equal, first)?);
                continue;
            };
            match (literal(Relation::AtLeast, first)?, literal(Relation::AtMost, last)?) {
                (Literal::Number(low), Literal::Number(high)) if low <= high => {
                    ranges.push(low..=high)
                }
                _ => {
                    return mistake(
                        &(first.span.start..last.span.end),
                        "this range is empty; put the lower end first",
                    );
                }
            }
        }
        Ok(Condition::In { term: value.term, values, ranges })
    }

    /// The right side of a comparison with `left`.
    fn partner(
        &mut self,
        left: &Typed,
        left_node: &Node<'_>,
        relation: Relation,
        node: &Node<'_>,
    ) -> Result<Typed, Mistake> {
        let (kind, example) = left.of.name_and_example();
        let complaint = match relation {
            _ if left.of == Type::Protocol => Some("stands alone; compare one of its fields"),
            Relation::Equal => None,
            Relation::Matches => {
                (left.of != Type::Text).then_some("is no string; use `==` or `in`")
            }
            _ => (!left.of.is_number()).then_some("has no order; use `==`, `!=` or a list"),
        };
        if let Some(complaint) = complaint {
            return mistake(&left_node.span, format!("{kind} {complaint}"));
        }
        if let (Type::Text, Form::Name(word, None)) = (left.of, &node.form)
            && !FIELDS.iter().any(|it| it.0 == *word && it.2 == Type::Text)
        {
            return mistake(&node.span, format!("a string needs quotes: \"{word}\""));
        }
        let right = self.term(node)?;
        if left.of != right.of && !(left.of.is_number() && right.of.is_number()) {
            let found = right.of.name_and_example().0;
            return mistake(&node.span, format!("expected {kind} such as {example}, not {found}"));
        }
        check_literal(left, relation, &right.term, node)?;
        Ok(right)
    }

    fn term(&mut self, node: &Node<'_>) -> Result<Typed, Mistake> {
        match &node.form {
            Form::Literal(literal) => Ok(Typed {
                term: Term::Literal(literal.clone()),
                of: match literal {
                    Literal::Number(_) => Type::Number,
                    Literal::Text(_) => Type::Text,
                    Literal::Mac(_) => Type::Mac,
                    Literal::Network(_) => Type::Ip,
                },
            }),
            Form::Name(name, index) => self.field(node, name, index.as_deref()),
            Form::Operation(symbol, sides) => {
                let [a, b] = &**sides;
                let (value, mask) =
                    if matches!(a.form, Form::Literal(_)) { (b, a) } else { (a, b) };
                let Typed { term, of: of @ Type::Whole(most) } = self.term(value)? else {
                    return mistake(
                        &value.span,
                        format!("`{symbol}` masks a field that is a number; `&&` joins conditions"),
                    );
                };
                Ok(Typed { term: Term::Masked(term.into(), whole(mask, most)?), of })
            }
            _ => mistake(
                &node.span,
                "expected a value, not a condition; `&&` and `||` join conditions",
            ),
        }
    }

    fn field(
        &mut self,
        node: &Node<'_>,
        name: &str,
        index: Option<&Node<'_>>,
    ) -> Result<Typed, Mistake> {
        let Some(&(_, field, of)) = FIELDS.iter().find(|it| it.0 == name) else {
            return mistake(&node.span, format!("unknown name `{name}`; {}", advice(name)));
        };
        let field = match (field, index) {
            (Field::Can(CanField::Data(_)), Some(index)) => {
                Field::Can(CanField::Data(whole(index, LAST_CAN_BYTE)? as u8))
            }
            (Field::Can(CanField::Data(_)), None) => {
                return mistake(&node.span, "name one byte, as in `can.data[0]`");
            }
            (_, Some(index)) => return mistake(&index.span, format!("`{name}` takes no index")),
            (_, None) => field,
        };
        self.needs = self.needs | Needs::of(field);
        Ok(Typed { term: Term::Field(field), of })
    }
}

fn whole(node: &Node<'_>, most: u32) -> Result<u32, Mistake> {
    match node.form {
        Form::Literal(Literal::Number(it)) if f64::from((it as u32).min(most)) == it => {
            Ok(it as u32)
        }
        _ => mistake(&node.span, format!("expected a whole number from 0 to {most} ({most:#x})")),
    }
}

/// Refuses a literal that `other` can never be.
fn check_literal(
    other: &Typed,
    relation: Relation,
    term: &Term,
    node: &Node<'_>,
) -> Result<(), Mistake> {
    let text = match (term, other.of) {
        (Term::Literal(Literal::Number(number)), Type::Whole(most)) => {
            let lies_between = relation != Relation::Equal && (0.0..=most.into()).contains(number);
            return if lies_between { Ok(()) } else { whole(node, most).map(drop) };
        }
        (Term::Literal(Literal::Text(text)), _) => text,
        _ => return Ok(()),
    };
    let is_glob = text.contains(['*', '?']);
    let directions =
        [Direction::Received, Direction::Sent, Direction::Unknown].map(Direction::name);
    match other.term {
        _ if is_glob && relation != Relation::Matches => {
            mistake(&node.span, "a pattern with `*` or `?` needs the operator `~`")
        }
        Term::Field(Field::Direction) if !is_glob && !directions.contains(&text.as_str()) => {
            mistake(&node.span, "a direction is \"rx\", \"tx\" or \"unknown\"")
        }
        Term::Field(Field::Topic) if !text.starts_with(['/', '*', '?']) => {
            mistake(&node.span, format!("a topic starts with `/`; did you mean \"/{text}\"?"))
        }
        Term::Field(Field::Source) if text.contains(['.', '-']) => {
            let name = text.replace(['.', '-'], "_");
            mistake(
                &node.span,
                format!("a source has `_` for punctuation; did you mean \"{name}\"?"),
            )
        }
        _ => Ok(()),
    }
}
