//! Firmware prints a failed reading as `nan` or `inf`, which JSON does not have.

use crate::content::is_json;

/// `ovf` is what Arduino prints for a number that is too large.
const SPELLINGS: [&str; 4] = ["nan", "inf", "infinity", "ovf"];

/// The text with `null` in place of each bare `nan` or `inf`, if it has any and is JSON without them.
pub fn repair_json(text: &str) -> Option<String> {
    let bytes = text.as_bytes();
    let mut repaired = String::new();
    let (mut copied, mut at) = (0, 0);
    while let Some(&byte) = bytes.get(at) {
        let start = at;
        at += 1;
        if byte == b'"' {
            while let Some(&inside) = bytes.get(at) {
                at += if inside == b'\\' { 2 } else { 1 };
                if inside == b'"' {
                    break;
                }
            }
        } else if byte.is_ascii_alphabetic() || byte == b'-' || byte == b'+' {
            at += bytes[at..].iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
            let word = text[start..at].trim_start_matches(['-', '+']);
            if SPELLINGS.iter().any(|spelling| word.eq_ignore_ascii_case(spelling)) {
                repaired.extend([&text[copied..start], "null"]);
                copied = at;
            }
        }
    }
    (copied > 0).then(|| repaired + &text[copied..]).filter(|repaired| is_json(repaired))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::repair_json;

    #[test]
    fn only_bare_words_become_null() {
        let repaired = repair_json(r#"{"a": nan,"b":[-Infinity, 1e-3, INF],"nan":"\"nan \\","é":-NaN}"#);
        assert_eq!(repaired.unwrap(), r#"{"a": null,"b":[null, 1e-3, null],"nan":"\"nan \\","é":null}"#);
        for other in [r#"{"a":"nan"}"#, r#"{"a":nano}"#, r#"{"a":nan"#, "{nan:1}", r#"{"a":1nan}"#, "\"\\"] {
            assert_eq!(repair_json(other), None, "{other}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_text_in_a_string_stays(text in r#"(nan|inf|["\\é-]|.){0,12}"#) {
            let quoted = serde_json::to_string(&text).unwrap();
            prop_assert_eq!(repair_json(&format!("[{quoted},nan]")), Some(format!("[{quoted},null]")));
            prop_assert!(repair_json(&text).is_none_or(|repaired| repaired.contains("null")));
        }
    }
}
