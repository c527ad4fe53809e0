//! PgBouncer in transaction mode.

use std::process::Command;

use crate::Outcome;
use crate::load::{Clients, Weather, two_instances};
use crate::rig::servers::{Site, through};
use crate::rig::{pause, world};
use crate::support::Kind;
use crate::support::local::{Process, find};

/// These tests set `search_path` or the like for their session, which transaction mode does not keep.
const NEED_A_SESSION: [&str; 3] = [
    "a_killed_run_leaves_no_database",
    "only_an_edit_with_its_own_transaction_starts_over",
    "writers_all_succeed_where_serializable_is_the_default",
];

/// These tests make a table again with other types. A pooler keeps the statements that were prepared
/// for the first, and PostgreSQL refuses to run those.
const CHANGE_A_TABLE: [&str; 3] = [
    "a_group_matches_its_id_character_for_character",
    "padded_keys_find_their_rows",
    "reads_agree_under_keys_that_are_text",
];

/// Round robin hands a client another server connection as often as it can.
async fn before(site: &Site, connections: u32) -> Outcome<Process> {
    let mut bouncer = Process::new(Kind::Postgres)?;
    let settings = format!(
        "[databases]\n* = host=127.0.0.1 port={} user=postgres\n\
         [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {}\nunix_socket_dir =\nauth_type = any\n\
         pool_mode = transaction\nmax_prepared_statements = 200\ndefault_pool_size = {connections}\n\
         server_round_robin = 1\nmax_client_conn = 500\nignore_startup_parameters = extra_float_digits\n",
        site.port(),
        bouncer.port
    );
    std::fs::write(bouncer.folder().join("pgbouncer.ini"), settings)?;
    bouncer.serve = Command::new(find("pgbouncer")?);
    bouncer.serve.arg("pgbouncer.ini");
    bouncer.start().await?;
    Ok(bouncer)
}

pub async fn the_behaviour_tests_pass() -> Outcome<String> {
    let site = Site::start(Kind::Postgres).await?;
    let bouncer = before(&site, 8).await?;
    let mut cargo = tokio::process::Command::new(env!("CARGO"));
    cargo
        .args([
            "test",
            "--all-features",
            "--no-fail-fast",
            "--test",
            "suite",
            "--test",
            "groups",
        ])
        .args(["--", "::postgres"])
        .args(NEED_A_SESSION.iter().flat_map(|test| ["--skip", test]))
        .args(CHANGE_A_TABLE.iter().flat_map(|test| ["--skip", test]))
        .env(Kind::Postgres.variable("URL"), bouncer.url())
        .env(Kind::Postgres.variable("SOURCE"), "url")
        .env(Kind::Postgres.variable("POOLER"), "1")
        .kill_on_drop(true);
    let output = cargo.output().await?;
    let printed = String::from_utf8_lossy(&output.stdout);
    let (passed, rest): (Vec<_>, Vec<_>) = printed.lines().partition(|it| it.ends_with("... ok"));
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success() && passed.len() > 50,
        "{}\n{errors}",
        rest.join("\n")
    );
    Ok(format!(
        "{} tests; {} that need a session and {} that change a table were skipped",
        passed.len(),
        NEED_A_SESSION.len(),
        CHANGE_A_TABLE.len()
    ))
}

pub async fn the_load_is_answered_as_permitted() -> Outcome<String> {
    let (site, db) = world::start(Kind::Postgres).await?;
    world::make_large(&db).await?;
    let bouncer = before(&site, 3).await?;
    let instances = two_instances(&through(&site.url, bouncer.port), 16).await?;
    let clients = Clients::of(&instances, Weather::Calm);
    clients.run(64, pause(8_000)).await;
    clients.check(&db).await
}
