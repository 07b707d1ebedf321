//! Keeps a reserve on the disk, so that a full one can be mended from inside.
//!
//! What adds items or nodes is refused once only the reserve is left. All else may use it: deleting, revoking,
//! banning, sealing. Against other programs, a store on SQLite also holds a little room in a file without a name.

use std::fs::File;
use std::path::Path;
use std::time::{Duration, Instant};

use ctxstore_schema::Time;
use parking_lot::Mutex;

use super::tx::BLOB_GRACE;
use super::{Error, ErrorKind, Result, Service};
use crate::model::Account;
use crate::store::{Connection, DatabaseUrl, DiskLevel, DiskSpace, StoreError, Write};

const TICK: Duration = Duration::from_secs(1);
/// The writer measures anew after this long, or after writing this much.
const MEASURE_EVERY: Duration = Duration::from_millis(100);
const MEASURE_AFTER_BYTES: u64 = 2 << 20;
/// Measuring a Postgres takes milliseconds, so there the writer waits for a [`TICK`], or for this part of the free room.
const POSTGRES_PART: u64 = 8;
/// About what a commit adds to the log besides its items.
const COMMIT_BYTES: u64 = 32 << 10;
const BALLAST_BYTES: u64 = 4 << 20;

#[derive(Default)]
pub(super) struct Disk {
    seen: Mutex<Option<(DiskSpace, DiskLevel)>>,
    ballast: Mutex<Option<File>>,
}

impl Disk {
    /// Gives up the room that it holds. False if there was none.
    pub fn drop_ballast(&self) -> bool {
        self.ballast.lock().take().is_some()
    }
}

pub(super) fn full() -> Error {
    ErrorKind::DiskFull
        .because("the store's disk is full, so it takes no new items or nodes; deleting still works")
}

/// The bytes that the writer may give to new items and nodes.
#[derive(Default)]
pub(super) struct Allowance {
    left: u64,
    /// When it is to be measured again: at that time, or after so many more bytes.
    due: Option<(Instant, u64)>,
    has_log_been_small: bool,
}

impl Allowance {
    /// Call it before each batch.
    pub async fn get(&mut self, service: &Service, connection: &mut Connection) -> Result<u64> {
        if self.due.is_none_or(|(time, bytes)| Instant::now() > time || bytes == 0) {
            let measured = service.measure_disk(connection).await?;
            self.due = Some(match service.store().is_shared() {
                true => (
                    Instant::now() + TICK,
                    measured.map_or(u64::MAX, |(space, _)| space.free / POSTGRES_PART),
                ),
                false => (Instant::now() + MEASURE_EVERY, MEASURE_AFTER_BYTES),
            });
            let Some((space, level)) = measured else {
                self.left = u64::MAX;
                return Ok(self.left);
            };
            // One large request may reach into the reserve, but leaves half of it.
            let reserve = space.reserve;
            self.left = if level == DiskLevel::Full { 0 } else { space.room().saturating_sub(reserve / 2) };
            let small = level != DiskLevel::Ample || space.free < reserve.saturating_mul(2);
            if small || self.has_log_been_small {
                connection.keep_log_small(small).await?;
            }
            self.has_log_been_small = small;
        }
        Ok(self.left)
    }

    /// Call it after each batch, with what that has left.
    pub fn leave(&mut self, left: u64) {
        if let Some((_, bytes)) = &mut self.due {
            *bytes = bytes.saturating_sub(COMMIT_BYTES + (self.left - left));
        }
        self.left = left;
    }
}

impl Service {
    async fn measure_disk(&self, connection: &mut Connection) -> Result<Option<(DiskSpace, DiskLevel)>> {
        let space = connection.disk_space(self.settings().limits.of_disk()).await?;
        let mut seen = self.0.disk.seen.lock();
        let Some(space) = space else {
            *seen = None;
            return Ok(None);
        };
        let reserve = space.reserve;
        let before = seen.map_or(DiskLevel::Ample, |(_, level)| level);
        // A level is left only with a margin, or each commit near its edge would change it.
        let level = space.level(reserve).max(before.min(space.level(reserve.saturating_add(reserve / 8))));
        *seen = Some((space, level));
        drop(seen);
        metrics::gauge!("ctxstore_disk_room_bytes").set(space.room() as f64);
        metrics::gauge!("ctxstore_disk_reserve_bytes").set(reserve as f64);
        metrics::gauge!("ctxstore_disk_full").set(u8::from(level == DiskLevel::Full));
        match space.warning(level) {
            _ if level == before => {}
            Some(warning) if level > before => tracing::warn!("{warning}"),
            _ if before == DiskLevel::Full => {
                tracing::info!("the disk has room again, and publishes are taken")
            }
            _ => tracing::info!("the disk is no longer short of room"),
        }
        Ok(Some((space, level)))
    }

    pub(super) fn is_disk_full(&self) -> bool {
        self.0.disk.seen.lock().is_some_and(|(_, level)| level == DiskLevel::Full)
    }

    pub(super) fn disk_warning(&self) -> Option<String> {
        let (space, level) = (*self.0.disk.seen.lock())?;
        space.warning(level)
    }
}

pub(super) async fn watch(service: Service) {
    let mut vacuumed_rows = 0;
    loop {
        if let Err(error) = look(&service, &mut vacuumed_rows).await {
            tracing::debug!("cannot look after the disk: {error}");
        }
        tokio::time::sleep(TICK).await;
    }
}

async fn look(service: &Service, vacuumed_rows: &mut i64) -> Result<()> {
    let mut reader = service.store().reader().await?;
    let Some((space, level)) = service.measure_disk(&mut reader).await? else { return Ok(()) };
    if level != DiskLevel::Full {
        let mut ballast = service.0.disk.ballast.lock();
        if let DatabaseUrl::Sqlite(path) = service.store().url()
            && ballast.is_none()
            && space.free > 4 * BALLAST_BYTES
        {
            *ballast = new_ballast(path);
        }
        return Ok(());
    }
    // Removed content usually stays a minute, for downloads under way.
    let has_removed_content = !reader.due_blobs(Time::now().plus(BLOB_GRACE)).await?.is_empty();
    drop(reader);
    if has_removed_content {
        let hasten = service.edit(&Account::default(), |tx| {
            tx.write(Write::HastenBlobs(tx.now.plus(BLOB_GRACE)));
            Ok(())
        });
        hasten.await?;
    }
    if service.store().is_shared() {
        let began = Instant::now();
        let mut connection = service.store().connect().await?;
        connection.vacuum_dead_rows(vacuumed_rows).await?;
        connection.close().await;
        // While a backup holds the dead rows, this would otherwise read large tables without a pause.
        tokio::time::sleep(began.elapsed()).await;
    } else if space.reusable.max(space.log) > 2 << 20 {
        give_room_back(service).await?;
    }
    Ok(())
}

async fn give_room_back(service: &Service) -> Result<()> {
    let mut connection = service.store().connect().await?;
    connection.keep_log_small(true).await?;
    loop {
        let _turn = service.0.writer_turn.lock().await;
        // With a backup in the way, moving pages would only make the log longer.
        match connection.empty_log().await {
            Err(StoreError::Locked) => break,
            Err(StoreError::DiskFull) if service.0.disk.drop_ballast() => continue,
            emptied => emptied?,
        }
        if !connection.release_some_pages().await? {
            break;
        }
    }
    connection.close().await;
    Ok(())
}

#[cfg(target_os = "linux")]
fn new_ballast(beside: &Path) -> Option<File> {
    let file = tempfile::tempfile_in(beside.canonicalize().ok()?.parent()?).ok()?;
    rustix::fs::fallocate(&file, rustix::fs::FallocateFlags::KEEP_SIZE, 0, BALLAST_BYTES).ok().map(|()| file)
}

#[cfg(not(target_os = "linux"))]
fn new_ballast(_: &Path) -> Option<File> {
    None
}
