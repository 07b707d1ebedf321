//! The web UI of ctxstore, as embedded files.

use std::borrow::Cow;

// Declares `Files`, over the folder that the build script chose.
include!(concat!(env!("OUT_DIR"), "/files.rs"));

/// One file of the UI.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Asset {
    /// The file's content.
    pub bytes: Cow<'static, [u8]>,
    /// The value for the `Content-Type` header.
    pub content_type: String,
}

/// The file at `path`, which has no leading slash. The page itself is `index.html`.
///
/// The names of the files under `assets/` hold a hash of their content, so those never change.
pub fn asset(path: &str) -> Option<Asset> {
    let file = Files::get(path)?;
    let content_type = match file.metadata.mimetype() {
        text if text.starts_with("text/") => format!("{text}; charset=utf-8"),
        other => other.to_owned(),
    };
    Some(Asset { bytes: file.data, content_type })
}

#[cfg(test)]
mod tests {
    use super::asset;

    #[test]
    fn the_page_is_embedded_and_nothing_beside_it() {
        assert_eq!(asset("index.html").unwrap().content_type, "text/html; charset=utf-8");
        assert!(asset("../Cargo.toml").is_none());
    }
}
