use crate::read;

#[test]
fn reads_every_kind_of_line() {
    let log = "(1.000002) can0 123#11.22 R\n(1.5) can0 00000123# T\n(2.000000003) v 7FF#R5\n\
        (0.0) v 001#R8_C\n(0.0) v 20000004#0004\n(0.0) v 001##3112233445566778899aabbcc\n\
        (0.0) v 001#1122334455667788_F\n\
        DROPCOUNT: dropped 3 CAN frames on 'can0' socket (total drops 5)\n";
    let expected = [
        "can0 1000002000 rx 123[2]1122",
        "can0 1500000000 tx 123X[0]",
        "v 2000000003 unknown 7ffR[5]",
        "v 0 unknown 1R[12]",
        "v 0 unknown 4E[2]0004",
        "v 0 unknown 1FBP[9]112233445566778899aabbcc",
        "v 0 unknown 1[15]1122334455667788",
        "can0 dropped 3",
    ];
    assert_eq!(read(log.as_bytes()), expected);
}

#[test]
fn a_bad_line_costs_only_itself() {
    for (frame, cause) in [
        ("800#", "the id must be"),
        ("1234#", "the id must be"),
        ("123#1", "pairs of hex digits"),
        ("123#112233445566778899", "more than 8 data bytes"),
        ("123#11_9", "a length code"),
        ("123#R9", "0 to 8"),
        ("123#11 22", "only R or T"),
        ("45123#81:00:12345678#11", "CAN XL"),
        (&"1".repeat(300_000), "longer than 8192 bytes"),
    ] {
        let items = read(format!("(0.0) a 001#\r\n\r\n(0.0) a {frame}\n(0.0) a 002#\n").as_bytes());
        assert!(items[1].starts_with("line 3: ") && items[1].contains(cause), "{}", items[1]);
        assert_eq!(items[2..], ["a 0 unknown 2[0]"]);
    }
}

#[test]
fn encodings_and_line_ends_make_no_difference() {
    for end in ["\n", "\r\n", "\r"] {
        for mark in ["", "\u{feff}"] {
            let text = format!("{mark}My drive{end}{end} (1.0)\tbüs🚌  1aB#fF r {end}");
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                let items = read(bytes);
                assert!(items[0].starts_with("note: line 1: text above"));
                assert_eq!(items[1..], ["büs🚌 1000000000 rx 1ab[1]ff"]);
            }
        }
    }
}

#[test]
fn a_last_line_without_an_end_counts_unless_it_was_cut() {
    assert_eq!(read(b"(0.0) a 001#1122\n(0.0) a 001#3344")[1], "a 0 unknown 1[2]3344");
    assert_eq!(read(b"(0.0) a 001#1122\n(0.0) a 001#33")[1], "line 2: the file is cut short");
}

#[test]
fn the_number_of_interfaces_is_capped() {
    let log: String = (0..1025).map(|n| format!("(0.0) can{n} 001#\n")).collect();
    assert_eq!(read(log.as_bytes())[1024], "line 1025: the file has more than 1024 interfaces");
}
