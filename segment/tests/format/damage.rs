//! Damage gives errors, and no bytes give a panic.

use ctxstore_schema::Filter;
use ctxstore_schema::filter::index;
use ctxstore_segment::{Effort, Encoded, Error, Segment, Summary};
use rand::prelude::*;

use crate::{items, node, try_encode};

fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    let (body, checksum) = bytes.split_last_chunk_mut().unwrap();
    *checksum = crc32fast::hash(body).to_le_bytes();
    bytes
}

fn flipped(bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    (0..bytes.len()).map(|at| {
        let mut copy = bytes.to_vec();
        copy[at] ^= 1 << (at % 8);
        copy
    })
}

#[test]
fn every_flipped_byte_and_every_cut_is_an_error() {
    for seed in 0..8 {
        let Encoded { summary, data } = try_encode(&items::random(seed), Effort::Small).unwrap();
        assert!(flipped(&data).all(|bytes| Segment::parse(bytes.into()).is_err()));
        assert!(flipped(&summary).all(|bytes| Summary::parse(&bytes).is_err()));
        assert!((0..data.len()).all(|end| Segment::parse(data[..end].to_vec().into()).is_err()));
        assert!((0..summary.len()).all(|end| Summary::parse(&summary[..end]).is_err()));
    }
}

#[test]
fn a_later_version_is_named() {
    let bytes = with_checksum(vec![2, 0, 0, 0, 0]);
    assert_eq!(Summary::parse(&bytes).unwrap_err(), Error::Version(2));
    assert_eq!(Segment::parse(bytes.into()).unwrap_err(), Error::Version(2));
}

fn forged(bytes: &[u8], rng: &mut StdRng) -> Vec<u8> {
    let mut copy = bytes.to_vec();
    for _ in 0..rng.random_range(1..3) {
        let choices = [0, 1, 2, 3, 0x7f, 0xff, rng.random(), rng.random()];
        copy[rng.random_range(0..bytes.len())] = *choices.choose(rng).unwrap();
    }
    with_checksum(copy)
}

#[test]
fn forged_bytes_with_a_valid_checksum_never_panic() {
    let mut rng = StdRng::seed_from_u64(1);
    let filter: Filter = "a > 20 OR state = 'x' OR id = 'x' OR size = 0 OR near(1, 1, 1)".parse().unwrap();
    for seed in 0..100 {
        let Encoded { summary, data } = try_encode(&items::random(seed), Effort::Small).unwrap();
        for _ in 0..100 {
            if let Ok(summary) = Summary::parse(&forged(&summary, &mut rng)) {
                summary.may_match(&index::predicate(&filter));
            }
            let Ok(segment) = Segment::parse(forged(&data, &mut rng).into()) else { continue };
            _ = segment.item(rng.random_range(0..segment.len()), &node());
            _ = segment.matches(&filter, &node());
            _ = segment.numbers("value");
            _ = segment.find_id("7");
        }
    }
}
