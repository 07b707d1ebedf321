//! Opens the files that commands read and write.
//!
//! A regular file is written under a temporary name and renamed once it is complete and on disk, so a
//! command that fails leaves the old file as it was. Devices and pipes are written to directly.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use tempfile::NamedTempFile;

use super::client::connection_lost;
use super::exit::Exit;

/// Whether the path stands for standard input or output.
pub(super) fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

pub(super) fn open(path: &Path) -> anyhow::Result<File> {
    let opened = if path.is_dir() { Err(ErrorKind::IsADirectory.into()) } else { File::open(path) };
    opened.map_err(|error| {
        let exit = if error.kind() == ErrorKind::NotFound { Exit::NotFound } else { Exit::Failed };
        exit.because(format!("cannot read {}: {error}", path.display()))
    })
}

/// A file that only its owner can read, and that gets its name once it is complete.
pub(super) struct AtomicFile {
    temporary: NamedTempFile,
    path: PathBuf,
}

impl AtomicFile {
    pub fn create(path: &Path) -> anyhow::Result<Self> {
        // Through a link, it is the target that is replaced.
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let temporary =
            tempfile::Builder::new().prefix(".ctxstore-").suffix(".part").tempfile_in(folder(&path));
        let temporary = temporary.map_err(|error| io::Error::from(error.kind()));
        Ok(Self { temporary: temporary.with_context(|| format!("cannot write {}", path.display()))?, path })
    }

    pub fn temporary_path(&self) -> &Path {
        self.temporary.path()
    }

    pub fn finish(self) -> anyhow::Result<()> {
        let Self { temporary, path } = self;
        let named = temporary.as_file().sync_all().and_then(|()| Ok(temporary.persist(&path)?));
        named.with_context(|| format!("cannot write {}", path.display()))?;
        // Makes the new name durable, on the systems that can.
        let _ = File::open(folder(&path)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Where a command's data goes: `--output`, or standard output.
pub(super) struct Destination {
    pub writer: BufWriter<Box<dyn Write>>,
    /// Whether a person reads it directly.
    pub is_terminal: bool,
    file: Option<AtomicFile>,
}

impl Destination {
    pub fn open(path: Option<&Path>) -> anyhow::Result<Self> {
        let (is_terminal, writer, file): (_, Box<dyn Write>, _) = match path.filter(|path| !is_dash(path)) {
            None => (io::stdout().is_terminal(), Box::new(io::stdout()), None),
            // A device or a pipe must be written to, not replaced.
            Some(path) if path.exists() && !path.is_file() => {
                let device =
                    File::create(path).with_context(|| format!("cannot write {}", path.display()))?;
                (device.is_terminal(), Box::new(device), None)
            }
            Some(path) => {
                let file = AtomicFile::create(path)?;
                (false, Box::new(file.temporary.as_file().try_clone()?), Some(file))
            }
        };
        Ok(Self { writer: BufWriter::new(writer), is_terminal, file })
    }

    /// Copies a reply. Its failure is told apart from ours to write.
    pub fn download(&mut self, mut reply: impl Read) -> anyhow::Result<()> {
        let mut piece = vec![0; 64 * 1024];
        loop {
            match reply.read(&mut piece).map_err(connection_lost)? {
                0 => return Ok(()),
                length => self.writer.write_all(&piece[..length])?,
            }
        }
    }

    pub fn finish(mut self) -> anyhow::Result<()> {
        self.writer.flush()?;
        self.file.map_or(Ok(()), AtomicFile::finish)
    }
}
