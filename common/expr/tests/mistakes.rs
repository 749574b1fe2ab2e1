use busreel_expr::Filter;
use proptest::prelude::*;

fn error(text: &str) -> String {
    text.parse::<Filter>().expect_err(text).to_string()
}

#[test]
fn a_mistake_gets_carets_and_a_cure() {
    for (text, marked, cure) in [
        ("can && someip.servcie == 1", "someip.servcie", "did you mean `someip.service`?"),
        ("service == 1", "service", "did you mean `someip.service`?"),
        ("udp.checksum == 1", "udp.checksum", "`udp` has srcport, dstport, port"),
        ("flexray", "flexray", "names start with source, topic"),
        ("can.id = 1", "=", "write `==`"),
        ("can and udp", "and", "write `&&`"),
        ("not can", "not", "write `!`"),
        ("can | udp", "|", "write `||`"),
        ("can & udp", "can", "`&&` joins"),
        ("source == can0", "can0", "quotes: \"can0\""),
        ("topic ~ /can*/frames", "/can*/frames", "quotes"),
        ("topic == '/can*'", "'/can*'", "`~`"),
        ("topic ~ 'can0/*'", "'can0/*'", "\"/can0/*\""),
        ("source == 'eth0.5'", "'eth0.5'", "\"eth0_5\""),
        ("source == 'a", "'a", "no end"),
        ("direction == 'in'", "'in'", "\"rx\""),
        ("someip.service == 0x12345", "0x12345", "0 to 65535"),
        ("4096 == vlan.id", "4096", "0 to 4095"),
        ("can.id in (1, -1)", "-1", "0 to"),
        ("can.id == 1.5", "1.5", "whole"),
        ("can.id == 7df", "7df", "`0x7df`"),
        ("can.id in (9..1)", "9..1", "lower end first"),
        ("can.id in {1}", "{", "write `(`"),
        ("can.id == 1 || 2", "2", "`in (a, b)`"),
        ("can.id", "can.id", "compare it"),
        ("can == 1", "can", "stands alone"),
        ("can.data == 1", "can.data", "can.data[0]"),
        ("can.data[64] == 1", "64", "0 to 63"),
        ("1 < can.id < 5", "<", "do not chain"),
        ("ip.src == 10.0.0", "10.0.0", "such as 10.0.0.1"),
        ("ip.src == 10.0.0.0/33", "10.0.0.0/33", "/0 to /32"),
        ("ip.src == '10.0.0.1'", "'10.0.0.1'", "not a string"),
        ("ip.src > 10.0.0.1", "ip.src", "no order"),
        ("eth.src == 02:00:01", "02:00:01", "such as 02:00:00:00:00:01"),
        ("(can", "", "needs `)`"),
        ("can)", ")", "closes nothing"),
        ("", "", "needs a field"),
    ] {
        let shown = error(text);
        let [message, excerpt, carets] = shown.lines().collect::<Vec<_>>()[..] else {
            panic!("{shown}")
        };
        assert!(message.contains(cure), "{shown}");
        assert_eq!(excerpt, format!("  {text}"));
        assert_eq!(
            excerpt.get(carets.find('^').unwrap()..carets.len()).unwrap_or(""),
            marked,
            "{shown}"
        );
    }
}

#[test]
fn length_and_nesting_are_limited_and_chains_are_not() {
    let nested = |depth| format!("{}can{}", "(".repeat(depth), ")".repeat(depth));
    for fine in [nested(32), "ip||".repeat(2047) + "ip", "(ip)&&".repeat(1300) + "ip"] {
        assert!(fine.parse::<Filter>().is_ok());
    }
    for deep in [nested(33), "!".repeat(8000), "can.data[".repeat(900), "1&".repeat(4000)] {
        assert!(error(&deep).contains("at most 32 deep"));
    }
    let long = error(&"ü".repeat(5000));
    assert!(long.contains("at most 8192 bytes") && long.len() < 400, "{long}");
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(3000))]

    #[test]
    fn any_text_parses_or_gives_three_harmless_lines(
        text in r#"(can|\.id|\.data|ip\.src|topic| in |==|&&|\.\.|0x|1e|10\.0\.0\.1|[-+!&|~<()\[\],:/'"\\ 0-9\n\x1bü]|.){0,12}"#
    ) {
        if let Err(error) = text.parse::<Filter>() {
            let shown = error.to_string();
            prop_assert_eq!(shown.matches(char::is_control).collect::<String>(), "\n\n");
        }
    }
}
