//! Runs every harness on its seeds, and on the same mutations of them each time.

use std::panic::catch_unwind;
use std::path::Path;

use busreel_fuzz::TARGETS;

/// Each target gets mutations until they add up to this many bytes, within `ROUNDS`.
const BYTES: usize = 1 << 20;
const ROUNDS: usize = 1500;
const EDGES: [&[u8]; 7] =
    [&[0], &[0xff], &[0x80], &[0; 4], &[0xff; 8], b"18446744073709551615", "\u{202e}".as_bytes()];

/// Xorshift.
struct Dice(u64);

impl Dice {
    fn below(&mut self, end: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 % end as u64) as usize
    }

    fn mutate(&mut self, bytes: &mut Vec<u8>) {
        let at = self.below(bytes.len() + 1);
        let end = bytes.len().min(at + self.below(32));
        let edge = EDGES[self.below(EDGES.len())];
        match self.below(8) {
            0 => bytes.truncate(at),
            1 => drop(bytes.drain(at..end)),
            2 => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
            3 => drop(bytes.splice(at..at, edge.to_vec())),
            4 | 5 => bytes[at..].iter_mut().zip(edge).for_each(|(byte, new)| *byte = *new),
            _ => bytes[at..].iter_mut().take(1).for_each(|byte| *byte ^= 1 << self.below(8)),
        }
    }
}

#[test]
fn every_parser_keeps_its_invariants_on_mutated_input() {
    let mut failures = Vec::new();
    for target in TARGETS {
        let (seeds, mut dice) = ((target.seeds)(), Dice(0x9e37_79b9_7f4a_7c15));
        let rounds = ROUNDS.min(BYTES * seeds.len() / seeds.concat().len());
        let mutated = seeds.iter().cycle().take(rounds).cloned().map(|mut input| {
            (0..=dice.below(3)).for_each(|_| dice.mutate(&mut input));
            input
        });
        let mut inputs = seeds.iter().cloned().chain(mutated);
        if let Some(input) = inputs.find(|input| catch_unwind(|| (target.check)(input)).is_err()) {
            let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(target.name);
            std::fs::write(&path, input).unwrap();
            failures.push(path);
        }
    }
    assert!(failures.is_empty(), "the inputs that failed are in {failures:?}");
}
