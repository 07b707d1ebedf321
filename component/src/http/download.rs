//! The headers of served content: ranges, validators and file names.

use std::ops::Range;

use ctxstore_schema::{Item, MediaType};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

/// Types whose usual extension is not the first that `mime_guess` knows.
const USUAL_EXTENSIONS: [(&str, &str); 15] = [
    ("application/octet-stream", "bin"),
    ("application/x-ndjson", "ndjson"),
    ("audio/mp4", "m4a"),
    ("audio/mpeg", "mp3"),
    ("audio/ogg", "ogg"),
    ("audio/wav", "wav"),
    ("audio/x-wav", "wav"),
    ("image/jpeg", "jpg"),
    ("image/svg+xml", "svg"),
    ("text/javascript", "js"),
    ("text/markdown", "md"),
    ("text/plain", "txt"),
    ("video/mpeg", "mpg"),
    ("video/quicktime", "mov"),
    ("video/x-matroska", "mkv"),
];

const MAX_STEM_BYTES: usize = 200;

/// What a `Range` header asks of content of some size.
#[derive(Debug, PartialEq)]
pub(super) enum ByteRange {
    /// Also for a header that is malformed or lists several ranges, which RFC 9110 lets a server ignore.
    Whole,
    Part(Range<u64>),
    PastTheEnd,
}

pub(super) fn wanted(header: &str, size: u64) -> ByteRange {
    let Some((first, last)) = header.strip_prefix("bytes=").and_then(|range| range.trim().split_once('-'))
    else {
        return ByteRange::Whole;
    };
    let range = match (first.parse::<u64>(), last.parse::<u64>()) {
        (Ok(first), Ok(last)) if first <= last => first..last.saturating_add(1).min(size),
        (Ok(first), _) if last.is_empty() => first..size,
        (_, Ok(suffix)) if first.is_empty() => size.saturating_sub(suffix)..size,
        _ => return ByteRange::Whole,
    };
    if range.is_empty() { ByteRange::PastTheEnd } else { ByteRange::Part(range) }
}

/// Replacing an item changes its `seq`, and recreating its node changes `published`.
pub(super) fn entity_tag(item: &Item) -> String {
    format!("\"{:x}-{:x}\"", item.published.micros(), item.seq)
}

/// Whether an `If-None-Match` header names this tag.
pub(super) fn names_tag(header: &str, tag: &str) -> bool {
    header
        .split(',')
        .map(|named| named.trim().trim_start_matches("W/"))
        .any(|named| named == tag || named == "*")
}

/// A `Content-Disposition` that names the file after the node and the item.
pub(super) fn disposition(item: &Item, media: &MediaType, save: bool) -> String {
    let name = file_name(item.node.as_str(), item.id.as_str(), media);
    let ascii = name.replace(|c: char| !c.is_ascii(), "_");
    let kind = if save { "attachment" } else { "inline" };
    if ascii == name {
        return format!("{kind}; filename=\"{name}\"");
    }
    format!("{kind}; filename=\"{ascii}\"; filename*=UTF-8''{}", utf8_percent_encode(&name, NON_ALPHANUMERIC))
}

fn file_name(node: &str, id: &str, media: &MediaType) -> String {
    let extension = extension(media);
    let id = id.strip_suffix(&format!(".{extension}")).unwrap_or(id);
    let stem = format!("{}-{id}", node.rsplit('/').next().unwrap_or(node));
    let stem = stem.replace(|c: char| !c.is_alphanumeric() && !"._-".contains(c), "-");
    let stem = &stem[..stem.floor_char_boundary(MAX_STEM_BYTES)];
    let stem = Some(stem.trim_start_matches(['.', '-'])).filter(|stem| !stem.is_empty());
    format!("{}.{extension}", stem.unwrap_or("item"))
}

fn extension(media: &MediaType) -> &str {
    if let Some((_, usual)) = USUAL_EXTENSIONS.iter().find(|(name, _)| *name == media.as_str()) {
        return usual;
    }
    let known = mime_guess::get_mime_extensions_str(media.as_str()).unwrap_or_default();
    let subtype = media.as_str().split('/').next_back();
    match known.iter().find(|&&extension| Some(extension) == subtype).or(known.first()) {
        Some(extension) => extension,
        None if media.is_json() => "json",
        None if media.is_xml() => "xml",
        None if media.is_textual() => "txt",
        None => "bin",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_follow_rfc_9110() {
        for (header, expected) in [
            ("bytes=2-4", ByteRange::Part(2..5)),
            ("bytes=8-18446744073709551615", ByteRange::Part(8..10)),
            ("bytes=3-", ByteRange::Part(3..10)),
            ("bytes=-3", ByteRange::Part(7..10)),
            ("bytes=-30", ByteRange::Part(0..10)),
            ("bytes=10-", ByteRange::PastTheEnd),
            ("bytes=-0", ByteRange::PastTheEnd),
            ("bytes=4-2", ByteRange::Whole),
            ("bytes=0-1,4-5", ByteRange::Whole),
            ("lines=0-1", ByteRange::Whole),
        ] {
            assert_eq!(wanted(header, 10), expected, "{header}");
        }
    }

    #[test]
    fn file_names_are_harmless_and_have_the_usual_extension() {
        let name = |id: &str, media: &str| file_name("home/cam", id, &media.parse().unwrap());
        assert_eq!(name("13:00:00.5Z", "image/jpeg"), "cam-13-00-00.5Z.jpg");
        assert_eq!(name("../\"x\".png", "image/png"), "cam-..--x-.png");
        assert_eq!(name(&"é".repeat(500), "text/plain").len(), MAX_STEM_BYTES + 4);
        for (media, extension) in [
            ("text/html", "html"),
            ("text/xml", "xml"),
            ("video/mp4", "mp4"),
            ("a/b+json", "json"),
            ("a/b", "bin"),
        ] {
            assert_eq!(name("1", media), format!("cam-1.{extension}"));
        }
    }
}
