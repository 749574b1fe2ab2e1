use proptest::prelude::*;

use super::syntax::unescape;
use super::*;

const CAR: &str =
    "# Park\nuint8 GEAR_PARK=3\n# Gear\nuint8 gear\nstring name\np/Wheel[] wheels\nint16[2] pair
================================================================================
MSG: p/Wheel\n# RPM [1/min]\nuint16[<=1] rpm\n";

const MESSAGE: [u8; 34] = [
    0, 1, 0, 0, 3, 0, 0, 0, 2, 0, 0, 0, b'x', 0, 0, 0, 2, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 9, 0, 1,
    0, 0xfe, 0xff,
];

#[test]
fn a_message_reads_as_one_line_and_not_when_cut() {
    let shape = Shape::parse(CAR).unwrap();
    assert_eq!(
        shape.read(&MESSAGE).unwrap().to_string(),
        r#"{Gear: 3 (Park), name: "x", wheels: [{RPM: -}, {RPM: 9 1/min}], pair: [1, -2]}"#
    );
    assert!((0..MESSAGE.len()).all(|length| shape.read(&MESSAGE[..length]).is_err()));
}

#[test]
fn accessors_take_either_name() {
    let shape = Shape::parse(CAR).unwrap();
    let read = |path| shape.accessor(path).unwrap().read(&MESSAGE);
    for path in ["wheels[1].RPM", "wheels[1].rpm", "wheels[1]"] {
        assert_eq!(read(path), Some(SignalScalar::Number(9.0)));
    }
    assert_eq!([read("wheels[0].rpm"), read("wheels[2].rpm")], [None, None]);
    assert_eq!(
        [read("name"), read("pair[1]")],
        [Some(SignalScalar::Text("x")), Some(SignalScalar::Number(-2.0))]
    );
    assert_eq!(shape.accessor("gear").unwrap().label("Park"), Some(3.0));
    for path in ["", "pair", "pair[2]", "Gear.x", "Gear[0]", "Gaer"] {
        assert_eq!(shape.accessor(path).unwrap_err().known, ["Gear", "name", "pair[0]", "pair[1]"]);
    }
}

#[test]
fn columns_and_units_follow_the_definition_alone() {
    use ColumnKind::{List, Signed, Text, Unsigned};
    let spare = "# Spare\np/Wheel[<=1] spare\n# Trip [m]\nuint64 trip\n";
    let shape = Shape::parse(&format!("{spare}{CAR}")).unwrap();
    let columns = shape.columns().unwrap();
    assert_eq!(
        Vec::from_iter(columns.iter().map(|it| (&*it.path, it.kind, &*it.unit, it.has_labels))),
        [
            ("Spare.RPM", Signed, "1/min", false),
            ("Trip", Unsigned, "m", false),
            ("Gear", Signed, "", true),
            ("name", Text, "", false),
            ("wheels", List, "", false),
            ("pair", List, "", false),
        ]
    );
    let (path, accessor) = shape.member(".wheels[7].rpm").unwrap();
    assert_eq!((&*path, accessor.unit()), ("wheels[7].rpm", "1/min"));
}

#[test]
fn hostile_definitions_are_refused_or_bounded() {
    for definition in ["", "p/A a\nMSG: p/A\np/A a", "uint8[0] a", "p/B b", "p/A a\nMSG: p/A"] {
        assert!(Shape::parse(definition).is_err(), "{definition}");
    }
    let level = |n: usize| format!("p/T{n}[4000000000] a\np/T{n} b\nMSG: p/T{n}\n");
    let nested = |levels| Shape::parse(&((0..levels).map(level).collect::<String>() + "bool a"));
    assert!(nested(65).is_err());
    let huge = nested(60).unwrap();
    assert!(huge.leaves().len() <= MAX_LEAVES && huge.read(&MESSAGE).is_err());
    let doubling = (0..60).map(|n| format!("p/T{n} a\np/T{n} b\nMSG: p/T{n}\n"));
    assert!(Shape::parse(&(doubling.collect::<String>() + "bool a")).unwrap().columns().is_err());
}

proptest! {
    #[test]
    fn comments_keep_any_text_on_one_line(text in "x[\\\\u{}\\[\\]=\n\u{85}\u{2028} a-f°]*x") {
        let escaped = escape(&text);
        let breaks = ['\n', '\u{85}', '\u{2028}', '['];
        prop_assert!(!escaped.contains(breaks) && !escaped.contains("=="));
        prop_assert_eq!(unescape(&escaped), text);
    }

    #[test]
    fn an_accessor_finds_its_field_in_whatever_reads(at in 0..MESSAGE.len(), byte: u8) {
        let (shape, mut message) = (Shape::parse(CAR).unwrap(), MESSAGE);
        message[at] = byte;
        let last = shape.accessor("pair[1]").unwrap().read(&message);
        prop_assert_eq!(last.is_some(), shape.read(&message).is_ok());
    }
}
