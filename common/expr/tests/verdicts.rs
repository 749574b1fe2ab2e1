use busreel_expr::{Body, Filter, SlicedFrame, Subject, Truth};
use busreel_wire::someip::{Header, SomeipMessage};
use busreel_wire::{CanFrame, Direction, EthernetFrame, Transport};
use etherparse::{PacketBuilder, VlanId};
use proptest::prelude::*;

fn judge(text: &str, topic: &str, body: Body<'_, '_>) -> Truth {
    let filter: Filter = text.parse().unwrap_or_else(|error| panic!("{error}"));
    filter.judge(&Subject::new(Some("bus"), topic, body))
}

fn datagram(vlans: [u16; 2], ports: [u16; 2]) -> Vec<u8> {
    let [outer, inner] = vlans.map(|id| VlanId::try_new(id).expect("fits"));
    let mut bytes = Vec::new();
    let tagged =
        PacketBuilder::ethernet2([2, 0, 0, 0, 0, 0xa], [0xff; 6]).double_vlan(outer, inner);
    let udp = tagged.ipv4([10, 1, 2, 3], [192, 168, 0, 1], 64).udp(ports[0], ports[1]);
    udp.write(&mut bytes, &[]).expect("fits");
    bytes
}

#[test]
fn every_kind_of_value_compares() {
    let bytes = datagram([5, 6], [1000, 2000]);
    let link = SlicedFrame::new(EthernetFrame::new(&bytes, Direction::Sent));
    let verdict = |text| judge(text, "/bus/frames", Body::Ethernet(&link, None));
    for text in [
        "eth.src == 02:00:00:00:00:0A && eth.addr == ff:ff:ff:ff:ff:ff && eth.type == 0x800",
        "ip.src == 10.0.0.0/8 && ip.dst in (fd00::/8, 192.168.0.1) && ip.addr == 0.0.0.0/0",
        "udp.srcport == 1e3 && udp.dstport > 1999.5 && udp.srcport < udp.dstport && -1 < 1e-3",
        "vlan.id & 0b11 == 2 && 4 & vlan.id && eth.len == 50",
        "direction == 'tx' && source in (\"a\\\"\", 'bus') && topic ~ '/b?s/*'",
        "udp || can && tcp",
        "!can.id == 1 && !can.fd",
    ] {
        assert_eq!(verdict(text), Truth::Yes, "{text}");
    }
    for text in [
        "ip.addr == ::/0",
        "ip.addr != 10.1.2.3",
        "can.id != 1",
        "1 != can.id",
        "can.fd == false",
        "tcp.port == 1000",
    ] {
        assert_eq!(verdict(text), Truth::No, "{text}");
    }
}

#[test]
fn a_topic_rules_out_what_it_cannot_hold() {
    for (text, body, truth) in [
        ("can.id == 1", Body::AnyEthernet, Truth::No),
        ("!can", Body::AnyCan, Truth::No),
        ("someip || vlan", Body::AnyCan, Truth::No),
        ("can && source == 'other'", Body::AnyCan, Truth::No),
        ("someip.service == 1", Body::AnyMessage(Some((2, 1))), Truth::No),
        ("someip.method == 1", Body::AnyMessage(Some((2, 1))), Truth::Yes),
        ("someip.service == 1", Body::AnyMessage(None), Truth::Maybe),
    ] {
        assert_eq!(judge(text, "/bus/x", body), truth, "{text}");
    }
}

const NAMES: [&str; 7] = [
    "can.id",
    "can.data[1]",
    "vlan.id",
    "udp.port",
    "udp.srcport",
    "someip.service",
    "someip.instance",
];

/// An expression's text, and its answer given the values of each of `NAMES`.
#[derive(Debug, Clone)]
enum Model {
    Compare(usize, u16, &'static str, u16),
    Within(usize, u16, u16),
    Not(Box<Model>),
    Join(Box<Model>, &'static str, Box<Model>),
}

impl Model {
    fn text(&self) -> String {
        match self {
            Self::Compare(name, mask, how, to) => {
                format!("{} & {mask} {how} {to:#x}", NAMES[*name])
            }
            Self::Within(name, one, low) => {
                format!("{} in ({one}, {low}..{})", NAMES[*name], low + 1)
            }
            Self::Not(inner) => format!("!({})", inner.text()),
            Self::Join(a, how, b) => format!("({}) {how} ({})", a.text(), b.text()),
        }
    }

    fn holds(&self, values: &[Vec<u16>; 7]) -> bool {
        match self {
            Self::Compare(name, mask, how, to) => {
                let mut masked = values[*name].iter().map(|it| it & mask);
                match *how {
                    "==" => masked.any(|it| it == *to),
                    "!=" => masked.len() > 0 && masked.all(|it| it != *to),
                    "<" => masked.any(|it| it < *to),
                    "<=" => masked.any(|it| it <= *to),
                    ">" => masked.any(|it| it > *to),
                    _ => masked.any(|it| it >= *to),
                }
            }
            Self::Within(name, one, low) => {
                values[*name].iter().any(|it| [*one, *low, low + 1].contains(it))
            }
            Self::Not(inner) => !inner.holds(values),
            Self::Join(a, "&&", b) => a.holds(values) && b.holds(values),
            Self::Join(a, _, b) => a.holds(values) || b.holds(values),
        }
    }
}

fn model() -> impl Strategy<Value = Model> {
    let relation = prop::sample::select(&["==", "!=", "<", "<=", ">", ">="][..]);
    let leaf = prop_oneof![
        (0..7usize, 1..4u16, relation, 0..4u16).prop_map(|(a, b, c, d)| Model::Compare(a, b, c, d)),
        (0..7usize, 0..4u16, 0..4u16).prop_map(|(a, b, c)| Model::Within(a, b, c)),
    ];
    leaf.prop_recursive(4, 16, 2, |inner| {
        prop_oneof![
            inner.clone().prop_map(|it| Model::Not(it.into())),
            (inner.clone(), prop::sample::select(&["&&", "||"][..]), inner)
                .prop_map(|(a, how, b)| Model::Join(a.into(), how, b.into())),
        ]
    })
}

fn naive_match(glob: &[char], text: &[char]) -> bool {
    match glob {
        [] => text.is_empty(),
        ['*', rest @ ..] => (0..=text.len()).any(|taken| naive_match(rest, &text[taken..])),
        [c, rest @ ..] => {
            text.first().is_some_and(|it| c == it || *c == '?') && naive_match(rest, &text[1..])
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn verdicts_follow_the_model_and_a_topic_never_contradicts_them(
        model in model(),
        [a, b, c, d] in prop::array::uniform4(0..4u16),
        data in prop::collection::vec(0..4u8, 0..4),
        instance in prop::option::of(0..4u16),
    ) {
        let can = CanFrame { id: a.into(), data: &data, ..CanFrame::default() };
        let bytes = datagram([a, b], [c, d]);
        let link = SlicedFrame::new(EthernetFrame::new(&bytes, Direction::Unknown));
        let message = SomeipMessage {
            header: Header { service: a, ..Header::default() },
            payload: &[],
            instance,
            transport: Transport::Udp,
            source: ([10, 0, 0, 1], c).into(),
            destination: ([10, 0, 0, 2], d).into(),
            direction: Direction::Unknown,
            was_segmented: false,
        };
        let no = Vec::new;
        let byte = Vec::from_iter(data.get(1).map(|&it| it.into()));
        for (body, topic, values) in [
            (Body::Can(&can), Body::AnyCan, [vec![a], byte, no(), no(), no(), no(), no()]),
            (Body::Ethernet(&link, None), Body::AnyEthernet, [no(), no(), vec![a, b], vec![c, d], vec![c], no(), no()]),
            (Body::Message(&message), Body::AnyMessage(Some((a, 0))), [no(), no(), no(), vec![c, d], vec![c], vec![a], Vec::from_iter(instance)]),
        ] {
            let expected = Truth::from(model.holds(&values));
            prop_assert_eq!(judge(&model.text(), "/", body), expected);
            prop_assert_ne!(judge(&model.text(), "/", topic), !expected);
        }
    }

    #[test]
    fn globs_follow_the_model_and_a_shape_never_hides_a_match(glob in "[/*][ab?*ü]{0,5}", topic in "/[abü]{0,6}") {
        let filter = Filter::of_topics(std::slice::from_ref(&glob), &Default::default()).unwrap().unwrap();
        let expected = naive_match(&Vec::from_iter(glob.chars()), &Vec::from_iter(topic.chars()));
        prop_assert_eq!(filter.judge(&Subject::new(None, &topic, Body::Other)), expected.into());
        let shape = topic.replace('a', "#");
        let carrier = Subject::new(None, "", Body::Other).perhaps_carrying(&shape);
        prop_assert!(!expected || filter.judge(&carrier) != Truth::No);
    }
}
