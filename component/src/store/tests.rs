use super::{DatabaseUrl, Store, StoreError};
use crate::testing::{Database, on_both_databases};

on_both_databases!(
    a_newer_format_is_refused_untouched,
    the_tables_of_another_program_are_left_alone,
    several_may_migrate_at_once
);

async fn a_newer_format_is_refused_untouched(database: &Database) {
    drop(Store::open(&database.url).await.unwrap());
    database.sql("UPDATE head SET format = 99").await;
    let bytes = || {
        if let DatabaseUrl::Sqlite(path) = &database.url { std::fs::read(path).unwrap() } else { Vec::new() }
    };
    let before = bytes();
    assert!(matches!(Store::open(&database.url).await, Err(StoreError::TooNew { found: 99 })));
    assert_eq!(bytes(), before);
    assert_eq!(database.sql("SELECT 1 FROM head WHERE format = 99").await, 1);
}

async fn the_tables_of_another_program_are_left_alone(database: &Database) {
    database.sql("CREATE TABLE items (name text)").await;
    let refusal = Store::open(&database.url).await.err().unwrap();
    assert!(refusal.to_string().contains("another program"), "{refusal}");
}

async fn several_may_migrate_at_once(database: &Database) {
    futures::future::try_join_all([(); 4].map(|()| Store::open_beside_server(&database.url))).await.unwrap();
    assert_eq!(database.sql("SELECT 1 FROM head").await, 1);
}

#[tokio::test]
async fn a_sqlite_file_has_one_server_and_is_private() {
    let database = Database::sqlite();
    let first = Store::open(&database.url).await.unwrap();
    assert!(Store::open(&database.url).await.err().unwrap().to_string().contains("another ctxstore server"));
    Store::open_beside_server(&database.url).await.unwrap();
    drop(first);
    Store::open(&database.url).await.unwrap();
    #[cfg(unix)]
    if let DatabaseUrl::Sqlite(path) = &database.url {
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(std::fs::metadata(path).unwrap().permissions().mode() & 0o077, 0);
    }
}

#[test]
fn a_password_is_never_shown() {
    let url: DatabaseUrl = "postgres://ctx:hunter2@db.example:5433/ctx".parse().unwrap();
    assert_eq!(
        format!("{url} {url:?}"),
        "postgres://ctx@db.example:5433/ctx postgres://ctx@db.example:5433/ctx"
    );
}
