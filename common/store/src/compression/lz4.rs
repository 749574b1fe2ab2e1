//! An encoder of LZ4 blocks that can be told where the repeats probably are
//! (<https://github.com/lz4/lz4/blob/dev/doc/lz4_Block_format.md>).
//!
//! A general encoder spends its time hashing to find them. This one compares 64 bytes at once along
//! each lead it is given, and hashes only what the leads leave over. Every match is compared before
//! it is written, so a wrong lead costs room and never a byte of data.

use std::ops::Range;

use wide::u8x16;

/// How far back a match can reach.
pub(super) const WINDOW: usize = u16::MAX as usize;
const SHORTEST_MATCH: usize = 4;
/// A length of this much or more goes on after the token.
const LONG: usize = 15;
/// The most bytes compared at once. So many end each block as literals, which keeps every comparison
/// within the block, and is more than the 12 that the format asks for.
pub(super) const STRIDE: usize = 64;

/// What differs from a lead is mostly fresh measurements. Only so much of it in a row is searched,
/// and with this step from the start.
const LONG_MISS: usize = 64;
const STEP_AFTER_MISS: usize = 7;
const HASHED_BYTES: usize = 8;
const TABLE_BITS: u32 = 12;
/// The search speeds up by a byte for each so many that did not match, to get through noise.
const MISSES_PER_STEP: usize = 16;
/// With longer steps it would miss the frames that a large message was put together from.
const LONGEST_STEP: usize = 31;

/// The room that the encoder needs for `len` bytes: their worst case, and its writes past the end.
pub(super) fn bound(len: usize) -> usize {
    len + len / 255 + 2 * STRIDE
}

pub(super) struct Lz4Encoder<'a> {
    block: Lz4Block<'a>,
    /// Where matching ends.
    limit: usize,
    /// By a hash of the bytes there, the low bits of a position that was searched.
    seen: [u16; 1 << TABLE_BITS],
}

impl<'a> Lz4Encoder<'a> {
    /// `out` holds at least [`bound`] bytes.
    pub(super) fn new(plain: &'a [u8], out: &'a mut [u8]) -> Self {
        Self {
            block: Lz4Block { plain, done: 0, out, len: 0 },
            limit: plain.len().saturating_sub(STRIDE),
            seen: [0; _],
        }
    }

    /// Writes the matches at `distance` that begin in `span`, comparing `WIDTH` bytes at once. The
    /// last may go on beyond it, which costs nothing. Spans come in order.
    #[inline(always)]
    pub(super) fn follow<const WIDTH: usize>(&mut self, span: Range<usize>, distance: usize) {
        let (plain, limit) = (self.block.plain, self.limit);
        let mut at = span.start.max(self.block.done);
        let end = span.end.min(limit.saturating_sub(SHORTEST_MATCH));
        if !(1..=WINDOW.min(at)).contains(&distance) {
            return;
        }
        while at < end {
            let within = u64::MAX >> STRIDE.saturating_sub(end - at);
            let equal = equal_bytes::<WIDTH>(plain, at, distance);
            let pairs = equal & equal >> 1;
            let fours = pairs & pairs >> 2;
            let (mut firsts, mut lasts) = (fours & !(fours << 1) & within, fours & !(fours >> 1));
            // A match may begin in the last three bytes.
            let mut next = at + WIDTH - (SHORTEST_MATCH - 1);
            while firsts != 0 {
                let start = at + firsts.trailing_zeros() as usize;
                let mut stop = at + lasts.trailing_zeros() as usize + SHORTEST_MATCH;
                (firsts, lasts) = (firsts & (firsts - 1), lasts & (lasts - 1));
                if stop == at + WIDTH {
                    stop = end_of_match(plain, stop..limit, distance);
                    next = stop;
                }
                if start - self.block.done >= LONG_MISS {
                    self.search(start, STEP_AFTER_MISS);
                }
                self.block.put_match(start..stop.min(limit), distance);
            }
            at = next;
        }
    }

    /// Returns the length of the block.
    pub(super) fn finish(mut self) -> usize {
        self.search(self.limit, 1);
        let mut block = self.block;
        block.put_literals(block.plain.len(), 0);
        block.len
    }

    /// Looks for matches, with no lead, in what is not yet written before `end`. A longer
    /// `first_step` takes less time and misses more of the short ones.
    #[inline(never)]
    pub(super) fn search(&mut self, end: usize, first_step: usize) {
        let (plain, end) = (self.block.plain, end.min(self.limit));
        let mut at = self.block.done;
        while at + HASHED_BYTES <= end {
            let bytes = word(plain, at);
            let seen = &mut self.seen[hash(bytes, TABLE_BITS)];
            let distance = usize::from((at as u16).wrapping_sub(*seen));
            *seen = at as u16;
            if !(1..=at).contains(&distance) || bytes != word(plain, at - distance) {
                at += (first_step + (at - self.block.done) / MISSES_PER_STEP).min(LONGEST_STEP);
                continue;
            }
            // Most of these matches are short, and a narrow comparison answers sooner.
            let after = at + HASHED_BYTES;
            let stop = match equal_bytes::<16>(plain, after, distance).trailing_ones() as usize {
                16 => end_of_match(plain, after + 16..end, distance),
                more => end.min(after + more),
            };
            let start = start_of_match(plain, self.block.done..at, distance);
            self.block.put_match(start..stop, distance);
            at = stop;
        }
    }
}

/// The top `bits` of a product with the golden ratio.
#[inline(always)]
pub(super) fn hash(value: u64, bits: u32) -> usize {
    (value.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - bits)) as usize
}

#[inline(always)]
fn bytes_at<const LEN: usize>(plain: &[u8], at: usize) -> &[u8; LEN] {
    &plain[at..at + LEN].as_chunks().0[0]
}

#[inline(always)]
fn word(plain: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(*bytes_at(plain, at))
}

/// A bit for each of the `LEN` bytes from `at`, set if it equals the one `distance` before it.
#[inline(always)]
fn equal_bytes<const LEN: usize>(plain: &[u8], at: usize, distance: usize) -> u64 {
    let vectors = |at| bytes_at::<LEN>(plain, at).as_chunks().0.iter().map(|it| u8x16::from(*it));
    let masks = vectors(at).zip(vectors(at - distance)).map(|(a, b)| a.simd_eq(b).to_bitmask());
    masks.enumerate().fold(0, |all, (place, mask)| all | u64::from(mask) << (16 * place))
}

/// How far into `span` a match goes on that reaches its start.
#[inline(always)]
fn end_of_match(plain: &[u8], span: Range<usize>, distance: usize) -> usize {
    let mut at = span.start;
    while at < span.end {
        let equal = equal_bytes::<STRIDE>(plain, at, distance);
        if equal != u64::MAX {
            at += equal.trailing_ones() as usize;
            break;
        }
        at += STRIDE;
    }
    at.min(span.end)
}

/// How far back into `span` a match goes that reaches its end.
#[inline(always)]
fn start_of_match(plain: &[u8], span: Range<usize>, distance: usize) -> usize {
    let mut at = span.end;
    while at >= distance + 8 {
        let unequal = word(plain, at - 8) ^ word(plain, at - 8 - distance);
        let more = (unequal.leading_zeros() as usize / 8).min(at - span.start);
        at -= more;
        if more < 8 {
            break;
        }
    }
    at
}

/// The sequences written so far. Each is a token with two lengths, literals, and a match's distance.
struct Lz4Block<'a> {
    plain: &'a [u8],
    /// The bytes of `plain` that the sequences stand for.
    done: usize,
    out: &'a mut [u8],
    len: usize,
}

impl Lz4Block<'_> {
    /// Writes the literals before `span`, and then `span` as a match.
    #[inline(always)]
    fn put_match(&mut self, span: Range<usize>, distance: usize) {
        let (literals, matched) = (span.start - self.done, span.end - span.start - SHORTEST_MATCH);
        let [low, high] = (distance as u16).to_le_bytes();
        if literals < LONG && matched < LONG + 255 {
            // The usual sequence needs no branch and no copy of varying size: what is written
            // beyond its end, the next one overwrites.
            let room = &mut self.out[self.len..self.len + 20];
            room[0] = (literals << 4 | matched.min(LONG)) as u8;
            room[1..17].copy_from_slice(bytes_at::<16>(self.plain, self.done));
            let ending = [low, high, matched.wrapping_sub(LONG) as u8, 0];
            room[1 + literals..][..4].copy_from_slice(&ending);
            self.len += 3 + literals + usize::from(matched >= LONG);
        } else {
            self.put_literals(span.start, matched);
            self.out[self.len..self.len + 2].copy_from_slice(&[low, high]);
            self.len += 2;
            self.put_rest_of_length(matched);
        }
        self.done = span.end;
    }

    #[inline(always)]
    fn put_literals(&mut self, end: usize, matched: usize) {
        let count = end - self.done;
        self.out[self.len] = (count.min(LONG) << 4 | matched.min(LONG)) as u8;
        self.len += 1;
        self.put_rest_of_length(count);
        let room = &mut self.out[self.len..];
        match self.plain[self.done..].first_chunk::<STRIDE>() {
            Some(bytes) if count <= STRIDE => room[..STRIDE].copy_from_slice(bytes),
            _ => room[..count].copy_from_slice(&self.plain[self.done..end]),
        }
        self.len += count;
    }

    #[inline(always)]
    fn put_rest_of_length(&mut self, length: usize) {
        let Some(mut rest) = length.checked_sub(LONG) else { return };
        loop {
            self.out[self.len] = rest.min(255) as u8;
            self.len += 1;
            let Some(more) = rest.checked_sub(255) else { return };
            rest = more;
        }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    type Lead = (Range<usize>, usize);

    /// Returns the packed size, once both liblz4 and `lz4_flex` have unpacked it.
    fn round_trip(plain: &[u8], leads: &[Lead]) -> usize {
        let mut out = vec![0; bound(plain.len())];
        let mut encoder = Lz4Encoder::new(plain, &mut out);
        leads.iter().for_each(|(span, distance)| encoder.follow::<STRIDE>(span.clone(), *distance));
        let len = encoder.finish();
        assert!(lz4::block::decompress(&out[..len], Some(plain.len() as i32)).unwrap() == plain);
        assert!(lz4_flex::block::decompress(&out[..len], plain.len()).unwrap() == plain);
        len
    }

    pub(in crate::compression) fn noise(len: usize) -> Vec<u8> {
        let next = |state: &u64| Some(state.wrapping_mul(6364136223846793005).wrapping_add(1));
        std::iter::successors(Some(1), next).map(|it| (it >> 56) as u8).take(len).collect()
    }

    #[test]
    fn every_pair_of_lengths_around_their_limits() {
        let noise = noise(1000);
        let lengths = || (0..90).chain(265..280).chain(520..535);
        for (literals, matched) in lengths().flat_map(|a| lengths().map(move |b| (a, b))) {
            let start = 600 + literals;
            let between = noise[..literals].iter().rev().copied().collect::<Vec<_>>();
            let plain = [&noise[..300], &noise[..300], &between, &noise[..matched], &noise[900..]];
            round_trip(&plain.concat(), &[(300..600, 300), (start..start + matched, start)]);
        }
    }

    #[test]
    fn a_match_reaches_as_far_as_the_window_and_no_further() {
        let packed = |distance: usize| {
            let mut plain = noise(distance);
            plain.extend_from_within(..1000);
            plain.len() as i64 - round_trip(&plain, &[(distance..usize::MAX, distance)]) as i64
        };
        assert!(packed(WINDOW) > 600 && packed(WINDOW + 1) < 0);
    }

    #[test]
    fn a_match_goes_on_through_the_spans_after_its_own() {
        let plain = noise(100).repeat(10);
        let each: Vec<Lead> = (1..10).map(|n| (n * 100..(n + 1) * 100, 100)).collect();
        assert_eq!(round_trip(&plain, &each), round_trip(&plain, &[(100..1000, 100)]));
    }

    #[test]
    fn a_repeat_is_found_without_a_lead() {
        assert!(round_trip(&noise(20_000).repeat(2), &[]) < 20_400);
    }

    proptest! {
        /// Two symbols make matches of every length everywhere, and the leads are anything.
        #[test]
        fn any_leads_give_the_same_bytes_back(
            runs in vec((0u8..2, prop_oneof![9 => 1usize..6, 1 => 1usize..400]), 0..200),
            leads in vec((0usize..3000, 0usize..300, 0usize..300), 0..40),
            is_sorted: bool,
        ) {
            let plain: Vec<u8> = runs.into_iter().flat_map(|(byte, len)| vec![byte; len]).collect();
            let mut leads: Vec<Lead> =
                leads.into_iter().map(|(start, len, distance)| (start..start + len, distance)).collect();
            if is_sorted {
                leads.sort_by_key(|(span, _)| span.start);
            }
            round_trip(&plain, &leads);
        }
    }
}
