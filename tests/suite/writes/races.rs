//! A write against another connection, with the order of their steps forced.

use std::{pin::pin, sync::Arc, time::Duration};

use rowgate::{Definition, ErrorKind, Permit, Policy};
use sea_orm::{
    ColumnTrait, Condition, ConnectionTrait, DatabaseTransaction, DbBackend, EntityTrait,
    IntoActiveModel, QuerySelect, QueryTrait, Statement, TransactionTrait,
};
use serde_json::json;
use tokio::{
    sync::Notify,
    time::{sleep, timeout},
};

use super::{CRUD, assert_fails, assert_not_found, may, owner, patch, set, stored};
use crate::{
    fixture::{Outcome, User, builder, doc, docs, json, on_docs, share, user},
    support::{Db, on_each_database},
};

on_each_database!(
    a_write_is_refused_if_the_row_changes_owner_while_it_waits,
    a_bulk_write_skips_a_row_that_stops_matching_while_it_waits,
    a_bulk_write_keeps_a_keyless_row_that_changes_while_it_waits,
    a_share_that_is_revoked_while_a_write_waits_counts_no_more,
    an_old_snapshot_does_not_decide,
    an_upsert_that_loses_the_race_to_insert_follows_the_update_rules,
    nobody_changes_a_row_between_its_check_and_its_write,
    a_dropped_write_changes_nothing_and_frees_its_row,
);

/// Runs `sql` in a rival's transaction, which commits only once `write` waits for its lock.
async fn behind<T>(db: &Db, sql: &str, write: impl Future<Output = T>) -> T {
    let rival = db.conn().begin().await.expect("a transaction");
    rival
        .execute_unprepared(sql)
        .await
        .expect("the rival writes");
    let mut write = pin!(write);
    tokio::select! {
        _ = &mut write => panic!("the write did not wait for the lock"),
        () = until_someone_waits(db, &rival) => {}
    }
    rival.commit().await.expect("the rival commits");
    write.await
}

async fn until_someone_waits(db: &Db, rival: &DatabaseTransaction) {
    let waiters = match db.backend() {
        DbBackend::Postgres => {
            "SELECT 1 FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid))"
        }
        DbBackend::MySql => {
            "SELECT 1 FROM information_schema.innodb_trx JOIN information_schema.processlist \
             ON id = trx_mysql_thread_id WHERE trx_state = 'LOCK WAIT' AND db = DATABASE()"
        }
        // SQLite cannot be asked, and its writers wait before they do anything else.
        _ => "SELECT 1",
    };
    for _ in 0..100 {
        // InnoDB refreshes its table of transactions only after a tenth of a second without readers.
        sleep(Duration::from_millis(250)).await;
        let found = rival.query_one_raw(Statement::from_string(db.backend(), waiters));
        if found.await.expect("locks are listed").is_some() {
            return;
        }
    }
    panic!("nobody waits for the lock");
}

async fn own_doc(db: &Db) -> [Permit<doc::Entity>; 4] {
    docs(db, [doc(1, Some(1), Some("open"))]).await;
    let policy = builder().define(owner()).build().expect("a policy");
    CRUD.map(|action| may(&policy, &["OWNER"], action))
}

const GIVE_AWAY: &str = "UPDATE doc SET owner_id = 2";

async fn a_write_is_refused_if_the_row_changes_owner_while_it_waits(db: &Db) -> Outcome {
    let ([_, _, update, delete], conn) = (own_doc(db).await, db.conn());
    let retitle = update.update(conn, 1, set(json!({"title": "x"})));
    assert_not_found(behind(db, GIVE_AWAY, retitle).await);

    db.run("UPDATE doc SET owner_id = 1").await;
    let callers = conn.begin().await?;
    assert_not_found(behind(db, GIVE_AWAY, delete.delete(&callers, 1)).await);
    callers.commit().await?;
    assert_eq!(
        stored::<doc::Entity>(db).await,
        [doc(1, Some(2), Some("open"))]
    );
    Ok(())
}

async fn a_bulk_write_skips_a_row_that_stops_matching_while_it_waits(db: &Db) -> Outcome {
    let [.., delete] = own_doc(db).await;
    for change in [GIVE_AWAY, "UPDATE doc SET status = 'done'"] {
        db.run("UPDATE doc SET owner_id = 1, status = 'open'").await;
        let open = delete.delete_where(db.conn(), doc::Column::Status.eq("open"));
        assert_eq!(behind(db, change, open).await?, 0);
    }
    assert_eq!(stored::<doc::Entity>(db).await.len(), 1);
    Ok(())
}

async fn a_bulk_write_keeps_a_keyless_row_that_changes_while_it_waits(db: &Db) -> Outcome {
    // Without a key, the columns that the rule reads help to name the row.
    db.run(
        "CREATE TABLE doc (id int, tenant_id int, owner_id int, status varchar(9), title varchar(9),
             secret varchar(9), deleted_at date);
         INSERT INTO doc VALUES (1, 1, 1, NULL, 't', 's', NULL)",
    )
    .await;
    let pair = on_docs("PAIR").limit_owned(|_: &User| doc::Column::OwnerId.is_in([1, 2]));
    let policy = builder().define(pair.own(CRUD, ["*"])).build()?;
    let delete = may(&policy, &["PAIR"], "delete");
    let all = delete.delete_where(db.conn(), Condition::all());
    assert_eq!(behind(db, GIVE_AWAY, all).await?, 1);
    assert_eq!(stored::<doc::Entity>(db).await, []);
    Ok(())
}

async fn a_share_that_is_revoked_while_a_write_waits_counts_no_more(db: &Db) -> Outcome {
    docs(db, [doc(1, None, None)]).await;
    db.run("INSERT INTO share VALUES (1, 1)").await;
    let guest = on_docs("GUEST").limit_owned(|_: &User| {
        let shares = share::Entity::find().select_only();
        doc::Column::Id.in_subquery(shares.column(share::Column::DocId).into_query())
    });
    let policy = builder().define(guest.own(CRUD, ["*"])).build()?;
    let delete = may(&policy, &["GUEST"], "delete");
    let revoke = "UPDATE doc SET title = 'unshared'; DELETE FROM share";
    let all = delete.delete_where(db.conn(), Condition::all());
    assert_eq!(behind(db, revoke, all).await?, 0);
    assert_eq!(stored::<doc::Entity>(db).await.len(), 1);
    Ok(())
}

async fn an_old_snapshot_does_not_decide(db: &Db) -> Outcome {
    let [.., delete] = own_doc(db).await;
    for change in [GIVE_AWAY, "UPDATE doc SET status = 'done'"] {
        db.run("UPDATE doc SET owner_id = 1, status = 'open'").await;
        let callers = db.conn().begin().await?;
        doc::Entity::find().all(&callers).await?;
        db.run(change).await;
        let deleted = match delete
            .delete_where(&callers, doc::Column::Status.eq("open"))
            .await
        {
            // SQLite, and MariaDB with snapshot isolation, let no outdated transaction write.
            Err(error) if error.kind() == ErrorKind::Contention => continue,
            deleted => deleted?,
        };
        assert_eq!(deleted, 0);
        if change == GIVE_AWAY {
            assert_not_found(delete.delete(&callers, 1).await);
        }
        callers.commit().await?;
    }
    assert_eq!(stored::<doc::Entity>(db).await.len(), 1);
    Ok(())
}

async fn an_upsert_that_loses_the_race_to_insert_follows_the_update_rules(db: &Db) -> Outcome {
    let [create, ..] = own_doc(db).await;
    let race = async |id, owner| {
        let columns = "id, tenant_id, owner_id, title, secret";
        let rival = format!("INSERT INTO doc ({columns}) VALUES ({id}, 1, {owner}, 'first', '')");
        let upsert = create.upsert(db.conn(), set(json(doc(id, Some(1), None))));
        behind(db, &rival, upsert).await
    };
    assert_eq!(json(race(2, 1).await?)["title"], "t2");
    assert_not_found(race(3, 2).await);
    let again = create.insert(db.conn(), doc(2, Some(1), None).into_active_model());
    assert_fails(again.await, ErrorKind::Conflict, &[]);
    Ok(())
}

/// Holds a write up after its check, or after its change.
#[derive(Default)]
struct Gate {
    reached: Notify,
    opened: Notify,
    is_after_the_change: bool,
}

tokio::task_local! {
    static GATE: Arc<Gate>;
}

mod gated {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize, serde::Deserialize)]
    #[sea_orm(table_name = "doc")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
        pub owner_id: Option<i32>,
        pub title: String,
    }

    #[derive(Copy, Clone, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    async fn wait(is_after_the_change: bool) {
        let gate = super::GATE.get();
        if gate.is_after_the_change == is_after_the_change {
            gate.reached.notify_one();
            gate.opened.notified().await;
        }
    }

    #[async_trait::async_trait]
    impl ActiveModelBehavior for ActiveModel {
        async fn before_save<C>(self, _: &C, _: bool) -> Result<Self, DbErr> {
            wait(false).await;
            Ok(self)
        }

        async fn after_save<C>(model: Model, _: &C, _: bool) -> Result<Model, DbErr> {
            wait(true).await;
            Ok(model)
        }
    }
}

/// Starts to retitle document 1, and returns once that has reached the gate.
async fn held_up(db: &Db, gate: &Arc<Gate>) -> tokio::task::JoinHandle<rowgate::Result<u64>> {
    own_doc(db).await;
    let owner = Definition::role("OWNER")
        .on::<gated::Entity>()
        .limit_owned(|user: &User| user.id.map(|id| gated::Column::OwnerId.eq(id)))
        .own(CRUD, ["*"]);
    let policy = Policy::builder().resource::<gated::Entity>("doc");
    let policy = policy.define(owner).build().expect("a policy");
    let update = policy.permit::<gated::Entity>(&user(&["OWNER"]), "update");
    let conn = db.conn().clone();
    let write = tokio::spawn(GATE.scope(Arc::clone(gate), async move {
        let retitled = patch(json!({"title": "x"}));
        update?
            .update_where(&conn, Condition::all(), retitled)
            .await
    }));
    let reached = timeout(Duration::from_secs(30), gate.reached.notified());
    reached.await.expect("the write reaches its hook");
    write
}

async fn nobody_changes_a_row_between_its_check_and_its_write(db: &Db) -> Outcome {
    let gate = Arc::default();
    let write = held_up(db, &gate).await;
    let rival = db.connect(1).await;
    let without_waiting = match db.backend() {
        DbBackend::Sqlite => format!("PRAGMA busy_timeout = 0; {GIVE_AWAY}"),
        _ => "SELECT id FROM doc FOR UPDATE NOWAIT".to_owned(),
    };
    let refused = rival.execute_unprepared(&without_waiting).await;
    assert_fails(refused.map_err(Into::into), ErrorKind::Contention, &[]);
    gate.opened.notify_one();
    assert_eq!(write.await??, 1);
    Ok(())
}

async fn a_dropped_write_changes_nothing_and_frees_its_row(db: &Db) -> Outcome {
    let gate = Arc::new(Gate {
        is_after_the_change: true,
        ..Gate::default()
    });
    held_up(db, &gate).await.abort();
    db.run(GIVE_AWAY).await;
    assert_eq!(
        stored::<doc::Entity>(db).await,
        [doc(1, Some(2), Some("open"))]
    );
    Ok(())
}
