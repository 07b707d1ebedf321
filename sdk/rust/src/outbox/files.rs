//! The outbox's folder: one file for each item, named by its place in the queue.
//!
//! A file is a line of XML that describes the item, then the content as it is. It appears by a rename once
//! it is whole and on disk, so a crash leaves it complete or absent.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use ctxstore_schema::Invalid;
use ctxstore_schema::xml::{self, MAX_DEPTH, Xml, ns};

use super::Rejected;
use crate::publish::{IdGenerator, OutgoingItem};
use crate::{Error, ErrorKind, NewItem, NodeName, Result};

const ITEM: &str = "item";
/// Says why the item of the same number was rejected, and so keeps it from being sent.
const REASON: &str = "rejected";
const FORMAT: &str = "1";
/// A file takes at least one block of the disk.
const BLOCK: u64 = 4096;

pub(super) struct Folder {
    path: PathBuf,
    _lock: File,
    ids: IdGenerator,
    /// The bytes of each file, by number.
    pub waiting: BTreeMap<u64, u64>,
    pub rejected: BTreeMap<u64, u64>,
    bytes: u64,
    capacity: u64,
    /// Files with a lower number are from an earlier run.
    first_of_run: u64,
    next: u64,
}

impl Folder {
    pub fn open(path: PathBuf, capacity: u64) -> Result<Self> {
        let failed = |error| disk_error(&path, error);
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(&path).map_err(failed)?;
        let path = path.canonicalize().map_err(failed)?;
        let failed = |error| disk_error(&path, error);
        // The folder itself may be new. Not every parent can be opened, though.
        _ = path.parent().map(sync_folder);
        let lock = File::create(path.join("lock")).map_err(failed)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::Error(error) => failed(error),
            TryLockError::WouldBlock => {
                ErrorKind::Conflict.because(format!("the outbox {} is open elsewhere", path.display()))
            }
        })?;
        let mut waiting = BTreeMap::new();
        let mut reasons = Vec::new();
        for entry in fs::read_dir(&path).map_err(failed)? {
            let entry = entry.map_err(failed)?;
            let name = entry.file_name();
            let parts =
                name.to_str().and_then(|name| name.split_once('.')).filter(|(stem, _)| stem.len() == 16);
            match parts.and_then(|(stem, kind)| Some((stem.parse::<u64>().ok()?, kind))) {
                Some((number, ITEM)) => {
                    _ = waiting.insert(number, blocks(entry.metadata().map_err(failed)?.len()))
                }
                Some((number, REASON)) => reasons.push(number),
                _ => {}
            }
        }
        let next = waiting.keys().chain(&reasons).max().map_or(1, |last| last + 1);
        let bytes = waiting.values().sum();
        let rejected = reasons.iter().filter_map(|number| waiting.remove_entry(number)).collect();
        let ids = IdGenerator::default();
        Ok(Self { path, _lock: lock, ids, waiting, rejected, bytes, capacity, first_of_run: next, next })
    }

    fn file(&self, number: u64, kind: &str) -> PathBuf {
        self.path.join(format!("{number:016}.{kind}"))
    }

    fn write(&self, to: &Path, parts: &[&[u8]]) -> Result<()> {
        let draft = self.path.join("draft");
        let write = || {
            let mut options = File::options();
            #[cfg(unix)]
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
            let mut file = options.write(true).create(true).truncate(true).open(&draft)?;
            parts.iter().try_for_each(|part| file.write_all(part))?;
            file.sync_all()?;
            fs::rename(&draft, to)?;
            sync_folder(&self.path)
        };
        write().map_err(|error| {
            _ = (fs::remove_file(&draft), fs::remove_file(to));
            disk_error(to, error)
        })
    }

    pub fn add(&mut self, node: NodeName, item: NewItem) -> Result<crate::ItemId> {
        let outgoing = self.ids.prepare(node, item)?;
        let head = head(&outgoing);
        let content = outgoing.item.content.unwrap_or_default();
        let size = blocks((head.len() + content.len()) as u64);
        if self.bytes + size > self.capacity {
            return Err(ErrorKind::Limit.because(format!(
                "the outbox is full: {} items wait and {} were rejected, and it may take {} bytes",
                self.waiting.len(),
                self.rejected.len(),
                self.capacity
            )));
        }
        self.write(&self.file(self.next, ITEM), &[head.as_bytes(), &content])?;
        self.waiting.insert(self.next, size);
        self.bytes += size;
        self.next += 1;
        Ok(outgoing.id)
    }

    /// The inner error is that of a file which will never be readable.
    pub fn read(&self, number: u64) -> Result<Result<OutgoingItem, Invalid>> {
        let path = self.file(number, ITEM);
        match fs::read(&path) {
            Ok(bytes) => Ok(decode(bytes.into(), number < self.first_of_run)),
            Err(error) if is_lasting(&error) => Ok(Err(Invalid::new(error.to_string()))),
            Err(error) => Err(disk_error(&path, error)),
        }
    }

    /// Removes a waiting or rejected item. If a crash brings it back, the store knows it by its id.
    pub fn remove(&mut self, number: u64) -> Result<()> {
        for path in [self.file(number, ITEM), self.file(number, REASON)] {
            match fs::remove_file(&path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => {
                    return Err(disk_error(&path, error));
                }
                _ => {}
            }
        }
        self.bytes -= self.waiting.remove(&number).or_else(|| self.rejected.remove(&number)).unwrap_or(0);
        Ok(())
    }

    pub fn reject(&mut self, number: u64, reason: &str) -> Result<()> {
        tracing::warn!("{} cannot be sent: {reason}", self.file(number, ITEM).display());
        self.write(&self.file(number, REASON), &[reason.as_bytes()])?;
        self.rejected.extend(self.waiting.remove_entry(&number));
        Ok(())
    }

    pub fn describe_rejected(&self, number: u64) -> Result<Rejected> {
        let path = self.file(number, REASON);
        let reason = fs::read(&path).map_err(|error| disk_error(&path, error))?;
        let outgoing = self.read(number)?.ok();
        Ok(Rejected {
            number,
            file: self.file(number, ITEM),
            reason: String::from_utf8_lossy(&reason).into_owned(),
            node: outgoing.as_ref().map(|outgoing| outgoing.node.clone()),
            item: outgoing.map(|outgoing| outgoing.item.with_id(outgoing.id)),
        })
    }
}

/// Whether one file is at fault, which must not hold up those behind it.
fn is_lasting(error: &io::Error) -> bool {
    const BAD_SECTOR: i32 = 5;
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::PermissionDenied)
        || (cfg!(unix) && error.raw_os_error() == Some(BAD_SECTOR))
}

fn blocks(bytes: u64) -> u64 {
    bytes.next_multiple_of(BLOCK)
}

fn sync_folder(path: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(path)?.sync_all() } else { Ok(()) }
}

fn disk_error(path: &Path, error: io::Error) -> Error {
    ErrorKind::Disk.because(format!("the outbox cannot use {}: {error}", path.display()))
}

fn head(outgoing: &OutgoingItem) -> String {
    let head = Xml::build(|xml| {
        let queued = xml.tag_in("queued", ns::CTXSTORE).attr("format", FORMAT);
        let queued = queued.attr("node", &outgoing.node).attr("id", &outgoing.id);
        queued.optional("size", outgoing.item.content.as_ref().map(Bytes::len)).wrap(&outgoing.description());
    });
    head.as_str().replace('\n', "&#10;") + "\n"
}

fn decode(file: Bytes, maybe_sent: bool) -> Result<OutgoingItem, Invalid> {
    let end = file.iter().position(|&byte| byte == b'\n').ok_or_else(|| Invalid::new("it is cut short"))?;
    let head = xml::parse_within(&file[..end], 2 * MAX_DEPTH)?;
    let content = file.slice(end + 1..);
    if head.attr("format") != Some(FORMAT) {
        return Err(Invalid::new("it is in a format that this version does not know"));
    }
    let size: Option<usize> = xml::optional(&head, "size")?;
    if size.unwrap_or(0) != content.len() {
        return Err(Invalid::new("its content has the wrong length"));
    }
    let item = head.children().next().map(xml::read_new_item).transpose()?.flatten();
    let mut item = item.ok_or_else(|| Invalid::new("it describes no item"))?;
    item.content = size.map(|_| content);
    Ok(OutgoingItem {
        node: xml::required(&head, "node")?,
        id: xml::required(&head, "id")?,
        item,
        maybe_sent,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Location, MediaType};

    fn add(folder: &mut Folder, text: &'static str) -> Result<crate::ItemId> {
        folder.add("a".parse().unwrap(), NewItem::new(MediaType::text(), text))
    }

    #[test]
    fn a_file_holds_the_whole_item_and_any_part_of_one_is_refused() {
        let item = NewItem::new("image/png".parse().unwrap(), &b"\n\0\xff"[..])
            .with_attribute("note", "two\nlines <&>")
            .with_attribute("floor", "2")
            .with_location(Location::at(43.5, -80.5));
        let outgoing = IdGenerator::default().prepare("a'b".parse().unwrap(), item).unwrap();
        let file = Bytes::from([head(&outgoing).as_bytes(), b"\n\0\xff"].concat());
        assert_eq!(decode(file.clone(), false).unwrap(), outgoing);
        assert!((0..file.len()).all(|length| decode(file.slice(..length), false).is_err()));
    }

    #[test]
    fn a_folder_is_as_it_was_left() {
        let place = tempfile::tempdir().unwrap();
        let open = || Folder::open(place.path().join("new/outbox"), 3 * BLOCK);
        let mut folder = open().unwrap();
        let ids = ["sent", "refused", "waiting"].map(|text| add(&mut folder, text).unwrap());
        assert_eq!(add(&mut folder, "too many").unwrap_err().kind(), ErrorKind::Limit);
        assert_eq!(open().err().unwrap().kind(), ErrorKind::Conflict);
        folder.remove(1).unwrap();
        folder.reject(2, "no").unwrap();
        drop(folder);

        let mut folder = open().unwrap();
        add(&mut folder, "new").unwrap();
        assert_eq!(Vec::from_iter(folder.waiting.keys().copied()), [3, 4]);
        let old = folder.read(3).unwrap().unwrap();
        assert!(old.id == ids[2] && old.maybe_sent && !folder.read(4).unwrap().unwrap().maybe_sent);
        let rejected = folder.describe_rejected(2).unwrap();
        assert_eq!((rejected.reason.as_str(), rejected.item.unwrap().id), ("no", Some(ids[1].clone())));
    }
}
