use crate::{open, read};

/// Builds captures in one byte order.
#[derive(Clone, Copy)]
struct Host {
    is_big: bool,
}

const HOSTS: [Host; 2] = [Host { is_big: false }, Host { is_big: true }];

fn padded(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

impl Host {
    fn numbers(self, size: usize, values: &[u64]) -> Vec<u8> {
        let number = |value: &u64| match self.is_big {
            true => value.to_be_bytes()[8 - size..].to_vec(),
            false => value.to_le_bytes()[..size].to_vec(),
        };
        values.iter().flat_map(number).collect()
    }

    /// Each packet is at one second and two ticks, and lost `cut` bytes to the snap length.
    fn pcap(self, magic: u64, link: u64, cut: u64, packets: &[&[u8]]) -> Vec<u8> {
        let mut file = [self.numbers(4, &[magic]), self.numbers(2, &[2, 4])].concat();
        file.extend(self.numbers(4, &[0, 0, 65535, link]));
        for &packet in packets {
            file.extend(self.numbers(4, &[1, 2, packet.len() as u64, packet.len() as u64 + cut]));
            file.extend(packet);
        }
        file
    }

    fn block(self, kind: u64, fixed: &[Vec<u8>], options: &[(u64, &[u8])]) -> Vec<u8> {
        let mut body = padded(&fixed.concat());
        for &(code, value) in options {
            body.extend([self.numbers(2, &[code, value.len() as u64]), padded(value)].concat());
        }
        let len = body.len() as u64 + 12;
        [self.numbers(4, &[kind, len]), body, self.numbers(4, &[len])].concat()
    }

    fn section(self) -> Vec<u8> {
        let fixed = [self.numbers(4, &[0x1a2b3c4d]), self.numbers(2, &[1, 0]), vec![0xff; 8]];
        self.block(0x0a0d0d0a, &fixed, &[])
    }

    fn interface(self, link: u64, options: &[(u64, &[u8])]) -> Vec<u8> {
        self.block(1, &[self.numbers(2, &[link, 0, 0, 0])], options)
    }

    fn packet(self, id: u64, ticks: u64, options: &[(u64, &[u8])]) -> Vec<u8> {
        self.block(6, &[self.numbers(4, &[id, 0, ticks, 1, 1]), vec![0xaa]], options)
    }
}

const MICROS: u64 = 0xa1b2c3d4;
const NANOS: u64 = 0xa1b23c4d;

#[test]
fn pcap_has_two_resolutions_a_snap_length_and_checksums() {
    for host in HOSTS {
        let one = |magic, link, cut| read(&host.pcap(magic, link, cut, &[&[1, 2, 3, 4, 5, 6]]));
        assert_eq!(one(MICROS, 1, 0), ["eth0 1000002000 unknown 010203040506/6"]);
        assert_eq!(one(NANOS, 1, 90), ["eth0 1000000002 unknown 010203040506/96"]);
        assert_eq!(one(NANOS, 0x2400_0001, 0), ["eth0 1000000002 unknown 0102/2"]);
        assert_eq!(one(NANOS, 0x2400_0001, 90), ["eth0 1000000002 unknown 010203040506/92"]);
        let error = open(&host.pcap(NANOS, 127, 0, &[])).err().unwrap().to_string();
        assert!(error.starts_with("link type 127 (Wi-Fi) is not supported"));
    }
}

#[test]
fn cooked_captures_give_can_and_rebuilt_ethernet() {
    for host in HOSTS {
        let can = [host.numbers(4, &[0x123]), vec![1, 1, 0, 0, 0xbb]].concat();
        let v1_can = [&[0, 4, 1, 24, 0, 0][..], &[0; 8], &[0, 0x0d], &can].concat();
        let v1_arp = [0, 1, 0, 1, 0, 6, 2, 0, 0, 0, 0, 9, 0, 0, 8, 6, 0xcc];
        assert_eq!(
            read(&host.pcap(NANOS, 113, 0, &[&v1_can, &v1_arp, &[0]])),
            [
                "can0 1000000002 tx 123FB[1]bb",
                "eth0 1000000002 rx ffffffffffff0200000000090806cc/15",
                "packet 3 at byte 98: the packet is shorter than its Linux cooked header",
            ]
        );
        let v2 = |ifindex| [&[0, 0x0c, 0, 0, 0, 0, 0, ifindex, 1, 24][..], &[0; 10], &can].concat();
        assert_eq!(
            read(&host.pcap(NANOS, 276, 0, &[&v2(7), &v2(3), &v2(7)])),
            ["can0", "can1", "can0"].map(|name| format!("{name} 1000000002 rx 123[1]bb"))
        );
    }
}

#[test]
fn pcapng_interfaces_have_their_own_names_clocks_and_link_types() {
    for [host, other] in [HOSTS, [HOSTS[1], HOSTS[0]]] {
        let file = [
            host.section(),
            host.interface(1, &[(9, &[0x82]), (14, &host.numbers(8, &[10]))]),
            host.interface(1, &[(2, b"eth0\0"), (9, &[12])]),
            host.interface(212, &[]),
            host.block(0xbad, &[vec![1; 9]], &[]),
            host.packet(0, 3, &[(2, &host.numbers(4, &[2]))]),
            host.packet(1, 5999, &[(2, &host.numbers(4, &[1]))]),
            host.packet(2, 0, &[]),
            other.section(),
            other.interface(1, &[(2, b"eth0")]),
            other.block(2, &[vec![0; 8], other.numbers(4, &[7, 1, 9]), vec![0xbb]], &[]),
            other.block(3, &[other.numbers(4, &[1]), vec![0xcc]], &[]),
            other.packet(1, 0, &[]),
        ];
        let items = read(&file.concat());
        assert_eq!(items[..2], ["eth1 10750000000 tx aa/1", "eth0 5 rx aa/1"]);
        assert!(items[2].starts_with("packet 3 at byte ") && items[2].contains("212 (LIN)"));
        assert_eq!(items[3..5], ["eth0 7000 unknown bb/9", "eth0 7000 unknown cc/1"]);
        assert!(items[5].ends_with("does not describe interface 1"));
    }
}

#[test]
fn drops_in_packets_and_in_statistics_count_once() {
    for host in HOSTS {
        let count = |value| host.numbers(8, &[value]);
        let totals = |a, b| host.block(5, &[vec![0; 12]], &[(5, &count(a)), (7, &count(b))]);
        let file = [
            host.section(),
            host.interface(1, &[]),
            host.packet(0, 0, &[(4, &count(3))]),
            totals(1, 2),
            totals(5, 2),
            totals(5, u64::MAX),
        ];
        let expected = ["eth0 0 unknown aa/1", "eth0 dropped 3", "eth0 dropped 4"];
        assert_eq!(read(&file.concat()), expected);
    }
}

#[test]
fn a_wild_length_ends_the_file() {
    let host = HOSTS[0];
    let pcap = [host.pcap(NANOS, 1, 0, &[]), vec![0xff; 99]].concat();
    let pcapng = [host.section(), vec![0xff; 99]].concat();
    for file in [pcap, pcapng] {
        let items = read(&file);
        assert!(items.len() == 1 && items[0].contains("damaged from here on"), "{items:?}");
    }
}
