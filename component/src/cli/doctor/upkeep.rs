//! The checks of a store that is in use: its disk, its data, its roles and its backups.

use std::time::Duration;

use ctxstore_schema::{Time, span};
use indicatif::HumanBytes;

use super::{CheckResult, CheckStatus, Report};
use crate::cli::output;
use crate::server::Settings;
use crate::service::BackupSchedule;
use crate::store::copy::{self, Inspection};
use crate::store::{DatabaseUrl, DiskLevel, LeaderRole, integrity};

pub(super) async fn check(report: &mut Report, settings: &Settings, found: &Inspection, quick: bool) {
    if found.format > 0 && !quick {
        report.add("integrity", integrity(&settings.database).await);
    }
    let is_shared = matches!(settings.database, DatabaseUrl::Postgres(_));
    if is_shared || found.format > 0 {
        report.add("disk", disk(settings).await);
    }
    if is_shared && found.servers > 0 && found.format == ctxstore_migrations::FORMAT {
        report.add("roles", roles(settings).await);
    }
    if let Some(schedule) = &settings.service.backups {
        report.add("backups", backups(schedule));
    }
}

async fn integrity(database: &DatabaseUrl) -> CheckResult {
    let bar = output::progress("Checking", "rows", None);
    match integrity::check(database, |rows| bar.inc(rows)).await {
        Ok(findings) if findings.is_empty() => {
            (CheckStatus::Ok, "all data was read, and no damage found".to_owned())
        }
        Ok(findings) => {
            let advice = "Restore a backup, or save what is readable with `ctxstore backup --salvage`";
            (CheckStatus::Failed, format!("damaged: {}. {advice}", output::one_line(&findings.join("; "))))
        }
        Err(error) => (CheckStatus::Failed, format!("cannot be checked: {error}")),
    }
}

async fn disk(settings: &Settings) -> CheckResult {
    let space = match copy::space(&settings.database, settings.service.limits.of_disk()).await {
        Ok(Some(space)) => space,
        Ok(None) => {
            let advice = "Set limits.database_size; or, for a Postgres on this machine, GRANT pg_monitor to the store's user";
            return (
                CheckStatus::Note,
                format!("its free space cannot be seen, so no reserve is kept. {advice}"),
            );
        }
        Err(error) => return (CheckStatus::Failed, format!("cannot be checked: {error}")),
    };
    let reserve = space.reserve;
    let level = space.level(reserve);
    match space.warning(level) {
        Some(warning) if level == DiskLevel::Full => (CheckStatus::Failed, warning),
        Some(warning) => (CheckStatus::Note, warning),
        None => {
            let (room, reserve) = (HumanBytes(space.room()), HumanBytes(reserve));
            (CheckStatus::Ok, format!("{room} are left, of which {reserve} are kept in reserve"))
        }
    }
}

async fn roles(settings: &Settings) -> CheckResult {
    let mut roles = vec![LeaderRole::Housekeeping, LeaderRole::Sealing, LeaderRole::Processing];
    roles.extend(
        settings
            .xmpp
            .iter()
            .flat_map(|_| [LeaderRole::Notifying, LeaderRole::Bridging, LeaderRole::Alerting]),
    );
    roles.extend(settings.mqtt.as_ref().map(|_| LeaderRole::Mqtt));
    roles.extend(settings.service.backups.as_ref().map(|_| LeaderRole::Backups));
    // A takeover, or a start, takes about a second.
    for _ in 0..6 {
        roles = match copy::vacant_roles(&settings.database, &roles).await {
            Ok(vacant) if vacant.is_empty() => return (CheckStatus::Ok, "an instance holds each".to_owned()),
            Ok(vacant) => vacant,
            Err(error) => return (CheckStatus::Failed, format!("cannot be checked: {error}")),
        };
        tokio::time::sleep(Duration::from_millis(250)).await;
    }
    let names = roles.into_iter().map(LeaderRole::name).collect::<Vec<_>>().join(", ");
    let advice = "Check that one runs, that its links are up, and that Postgres has connections left";
    (CheckStatus::Note, format!("no instance holds {names}. {advice}"))
}

fn backups(schedule: &BackupSchedule) -> CheckResult {
    let folder = schedule.folder.display();
    let Some(age) = schedule.age(Time::now()) else {
        return match super::unwritable(&schedule.folder.join("backup")) {
            Some(error) => (
                CheckStatus::Failed,
                format!("cannot write in {folder} ({error}); let the store's user do so"),
            ),
            None => (
                CheckStatus::Note,
                format!("{folder} holds none yet; `ctxstore serve` makes one when it starts"),
            ),
        };
    };
    let last = format!("the last in {folder} is {} old", span::spell(age));
    match schedule.is_overdue(age) {
        true => (
            CheckStatus::Failed,
            format!("{last}, and one is due every {}. See the store's log", span::spell(schedule.every)),
        ),
        false => (CheckStatus::Ok, last),
    }
}
