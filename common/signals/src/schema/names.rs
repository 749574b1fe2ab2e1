//! Names that ROS 2, and the languages its readers generate code in, accept.

use std::collections::HashMap;

/// Of Python, C and C++, and ROS's own type names.
const RESERVED: &str = "and as assert async auto await bool break byte case catch char class const \
    constexpr constructor continue def default del delete do double elif else enum except explicit \
    export extern false finally float float32 float64 for friend from global goto if import in \
    inline int int16 int32 int64 int8 is lambda long mutable namespace new nonlocal not nullptr \
    operator or pass private protected public raise register return self short signed sizeof \
    static string struct structure_needs_at_least_one_member switch template this throw true try \
    typedef typename uint16 uint32 uint64 uint8 union unsigned using virtual void volatile while \
    with wstring xor yield";

fn parts(name: &str) -> impl Iterator<Item = &str> {
    name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|part| !part.is_empty())
}

fn with_letter_first(name: String, letter: char) -> String {
    if name.starts_with(|c: char| c.is_ascii_alphabetic()) {
        name
    } else {
        format!("{letter}{name}")
    }
}

/// One level of a topic.
pub(crate) fn topic(name: &str) -> String {
    with_letter_first(parts(name).collect::<Vec<_>>().join("_"), 'N')
}

pub(super) fn message(name: &str) -> String {
    let capitalise = |part: &str| part[..1].to_ascii_uppercase() + &part[1..];
    with_letter_first(parts(name).map(capitalise).collect(), 'N')
}

pub(super) fn field(name: &str) -> String {
    let name = with_letter_first(snake(name), 'n');
    if RESERVED.split(' ').any(|word| word == name) { name + "_value" } else { name }
}

pub(super) fn constant(field: &str, label: &str) -> String {
    let label: String = snake(label).chars().take(48).collect();
    format!("{field}_{label}").trim_end_matches('_').to_ascii_uppercase()
}

fn snake(name: &str) -> String {
    let mut snake = String::new();
    for part in parts(name).map(str::as_bytes) {
        for (at, byte) in part.iter().enumerate() {
            let is_lower = |at: usize| part.get(at).is_some_and(u8::is_ascii_lowercase);
            let starts_word =
                at == 0 || byte.is_ascii_uppercase() && (is_lower(at - 1) || is_lower(at + 1));
            if starts_word && !snake.is_empty() {
                snake.push('_');
            }
            snake.push(byte.to_ascii_lowercase().into());
        }
    }
    snake
}

/// Hands out each name once: `speed`, `speed_2`, `speed_3`.
#[derive(Debug, Default)]
pub(crate) struct Unique {
    /// With the last number tried after each.
    taken: HashMap<String, usize>,
}

impl Unique {
    pub(crate) fn claim(&mut self, wanted: &str, separator: &str) -> String {
        let mut name = wanted.to_owned();
        while self.taken.contains_key(&name) {
            let number = self.taken.entry(wanted.to_owned()).or_default();
            *number += 1;
            name = format!("{wanted}{separator}{number}");
        }
        self.taken.insert(name.clone(), 1);
        name
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_become_valid() {
        let names = ["VehicleSpeed", "ABSActive", "CF_Clu__Odo_", "4WD", "class", "°"];
        assert_eq!(
            names.map(field),
            ["vehicle_speed", "abs_active", "cf_clu_odo", "n4wd", "class_value", "n"]
        );
        assert_eq!(["a.b_c", "4x4", ""].map(message), ["ABC", "N4x4", "N"]);
        assert_eq!(["_a__b", "4x4"].map(topic), ["a_b", "N4x4"]);
        assert_eq!([constant("gear", "Not set!"), constant("gear", "?")], ["GEAR_NOT_SET", "GEAR"]);
    }

    #[test]
    fn no_name_is_given_twice() {
        let mut unique = Unique::default();
        let names = ["a", "a_2", "a", "a_3", "a"].map(|name| unique.claim(name, "_"));
        assert_eq!(names, ["a", "a_2", "a_3", "a_3_2", "a_4"]);
    }
}
