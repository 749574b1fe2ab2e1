use std::time::Duration;

use busreel_expr::{Body, Filter, Subject, Trigger, Truth};
use busreel_signals::{DescriptionFile, Descriptions};

/// `Vehicle` is 0x1234. `Motion` is 0x8001, `Door` 0x8003, and the field `Mode` 0x8002 with getter 2.
const FIBEX: &str = include_str!("../../../tests/descriptions/vehicle.xml");

fn descriptions() -> Descriptions {
    let file = DescriptionFile { name: "vehicle.xml".into(), source: None, text: FIBEX.into() };
    Descriptions::load(vec![file]).expect("loads").0
}

#[test]
fn names_stand_for_ids_and_a_member_only_in_its_service() {
    let descriptions = descriptions();
    let messages = [(0x1234, 0x8001), (0x1234, 0x8002), (0x1234, 2), (7, 0x8001)];
    for (text, passed) in [
        ("someip.service == Vehicle", &[0, 1, 2][..]),
        ("'Vehicle' != someip.service", &[3]),
        ("someip.service in (7, \"Vehicle\")", &[0, 1, 2, 3]),
        ("someip.method == Vehicle.Motion", &[0]),
        ("Vehicle.Mode == someip.method", &[1]),
        ("someip.method != 'Vehicle.Motion'", &[1, 2, 3]),
        ("someip.method in (Vehicle.Mode_get, Vehicle.Motion)", &[0, 2]),
        ("someip.method in (1..2, Vehicle.Mode)", &[1, 2]),
    ] {
        let filter = Filter::parse(text, &descriptions).unwrap();
        let passes = |body| filter.judge(&Subject::new(None, "/x", body)) == Truth::Yes;
        let got = (0..messages.len()).filter(|&it| passes(Body::AnyMessage(Some(messages[it]))));
        assert_eq!(Vec::from_iter(got), passed, "{text}");
        assert!(!passes(Body::AnyCan), "{text}");
        Trigger::parse(text, &descriptions, Duration::ZERO).unwrap();
    }
}

#[test]
fn a_wrong_name_gets_a_cure() {
    let descriptions = descriptions();
    for (text, cure) in [
        ("someip.service == Vehicel", "did you mean `Vehicle`?"),
        ("someip.method == Motion", "did you mean `Vehicle.Motion`?"),
        ("someip.method == Vehicle", "compare it with `someip.service`"),
        ("someip.service == Vehicle.Mode", "compare it with `someip.method`"),
        ("someip.service > Vehicle", "no order"),
        ("someip.service in (1..Vehicle)", "no order"),
    ] {
        let error = Filter::parse(text, &descriptions).unwrap_err().to_string();
        assert!(error.contains(cure), "{error}");
    }
    let error = "someip.service == Vehicle".parse::<Filter>().unwrap_err().to_string();
    assert!(error.contains("--describe"), "{error}");
}

#[test]
fn the_sources_before_signals_are_listed() {
    let descriptions = descriptions();
    let filter = |text| Filter::parse(text, &descriptions).unwrap();
    let both = filter("et0.Vehicle.Door > 1 || Vehicle.Door < 0").and(filter("b.Vehicle.Door"));
    assert_eq!(Vec::from_iter(both.sources()), ["b", "et0"]);
    let text = "changed(c.Vehicle.Mode) || missing(a.Vehicle.Motion, 1s) || b.Vehicle.Motion";
    let trigger = Trigger::parse(text, &descriptions, Duration::ZERO).unwrap();
    assert_eq!(Vec::from_iter(trigger.sources()), ["a", "b", "c"]);
}
