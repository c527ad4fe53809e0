//! A locking read locks the rows that it returns, and sees their latest values.

use futures_util::future::try_join_all;
use sea_orm::{
    ConnectionTrait, DatabaseTransaction, JoinType, QueryFilter, QueryOrder, QuerySelect,
    Statement, TransactionTrait,
    sea_query::{LockBehavior, LockType},
};

use super::{staff::Column::*, *};
use crate::{
    fixture::{Outcome, ids},
    support::on_each_database,
};

on_each_database!(
    locked_increments_add_up,
    a_lookup_locks_its_row_alone,
    workers_take_different_rows_of_a_queue,
    a_limit_spares_the_other_rows_whatever_is_selected,
    a_join_locks_the_tables_that_it_names,
    a_page_locks_its_rows_and_a_count_all,
);

/// The rows that another connection finds locked.
pub(super) async fn locked(db: &Db, table: &str) -> Vec<i32> {
    let keys = async |lock: &str| -> Vec<i32> {
        let sql = format!("SELECT id FROM {table} ORDER BY id {lock}");
        let rows = db
            .conn()
            .query_all_raw(Statement::from_string(db.backend(), sql));
        let rows = rows.await.unwrap();
        rows.iter()
            .map(|it| it.try_get_by_index(0).unwrap())
            .collect()
    };
    let (mut all, free) = (keys("").await, keys("FOR UPDATE SKIP LOCKED").await);
    all.retain(|id| !free.contains(id));
    all
}

/// The staff and the notes that a read has locked.
async fn locks_of<T>(
    db: &Db,
    read: impl AsyncFnOnce(&DatabaseTransaction) -> rowgate::Result<T>,
) -> [Vec<i32>; 2] {
    let transaction = db.conn().begin().await.unwrap();
    read(&transaction).await.unwrap();
    let locked = [locked(db, "staff").await, locked(db, "note").await];
    transaction.rollback().await.unwrap();
    locked
}

/// With flags and a masked column, with flags alone, and with neither.
fn each_shape() -> [Permitted<staff::Entity>; 3] {
    let masked = staff().filter(Expr::cust("(email IS NULL OR email <> '')"));
    [masked, staff(), rows(&actor(&["*"]))]
}

/// SQLite has no locks on rows.
async fn fill_if_it_locks(db: &Db) -> bool {
    fill(db).await;
    db.backend() != DbBackend::Sqlite
}

async fn locked_increments_add_up(db: &Db) -> Outcome {
    if !fill_if_it_locks(db).await {
        return Ok(());
    }
    let increment = async |query: Permitted<staff::Entity>| -> rowgate::Result<()> {
        for _ in 0..10 {
            let transaction = db.conn().begin().await?;
            // From here on MySQL answers plain reads from a snapshot.
            staff().count(&transaction).await?;
            let row = query
                .clone()
                .lock_exclusive()
                .by_key(&transaction, 1)
                .await?;
            let raised = row.get::<i32>("salary").unwrap() + 1;
            let sql = format!("UPDATE staff SET salary = {raised} WHERE id = 1");
            transaction.execute_unprepared(&sql).await?;
            transaction.commit().await?;
        }
        Ok(())
    };
    try_join_all(each_shape().into_iter().chain(each_shape()).map(&increment)).await?;
    assert_eq!(staff().by_key(db.conn(), 1).await?.get("salary"), Some(560));
    Ok(())
}

async fn a_lookup_locks_its_row_alone(db: &Db) {
    if !fill_if_it_locks(db).await {
        return;
    }
    for query in each_shape() {
        let mut named = query.clone();
        QuerySelect::query(&mut named).lock_with_tables(LockType::Update, [staff::Entity]);
        let at_once = query
            .clone()
            .lock_with_behavior(LockType::Update, LockBehavior::Nowait);
        for query in [
            query.clone().lock_exclusive(),
            query.lock_shared(),
            named,
            at_once,
        ] {
            let second = || query.clone().filter(Id.eq(2));
            let name = second().select_only().column(Name).into_tuple::<String>();
            let found = [
                locks_of(db, async |it| query.clone().by_key(it, 2).await).await,
                locks_of(db, async |it| second().exists(it).await).await,
                locks_of(db, async |it| name.all(it).await).await,
            ];
            assert_eq!(found.map(|[staff, _]| staff), [[2]; 3]);
        }
    }
    let holder = db.conn().begin().await.unwrap();
    staff().lock_exclusive().by_key(&holder, 2).await.unwrap();
    let at_once = staff().lock_with_behavior(LockType::Update, LockBehavior::Nowait);
    assert!(at_once.by_key(db.conn(), 2).await.is_err());
}

async fn workers_take_different_rows_of_a_queue(db: &Db) -> Outcome {
    if !fill_if_it_locks(db).await {
        return Ok(());
    }
    db.run("CREATE INDEX by_name ON staff (name); DELETE FROM staff WHERE id = 5")
        .await;
    for query in each_shape() {
        let mut named = query.clone();
        let (update, skip) = (LockType::Update, LockBehavior::SkipLocked);
        QuerySelect::query(&mut named).lock_with_tables_behavior(update, [staff::Entity], skip);
        let next = query.lock_with_behavior(update, skip);
        for next in [
            next.clone(),
            next.clone().sort_desc(Id),
            next.order_by_desc(Name),
            named,
        ] {
            let (mut workers, mut taken) = (Vec::new(), Vec::new());
            for _ in 0..4 {
                let worker = db.conn().begin().await?;
                taken.extend(ids(next.clone().limit(1).all(&worker).await?));
                workers.push(worker);
            }
            taken.sort();
            assert_eq!(taken, [1, 2, 3, 4], "{}", next.statement(db.conn()).await?);
            try_join_all(workers.into_iter().map(DatabaseTransaction::rollback)).await?;
        }
    }
    Ok(())
}

async fn a_limit_spares_the_other_rows_whatever_is_selected(db: &Db) {
    if db.backend() != DbBackend::Postgres {
        return;
    }
    fill(db).await;
    db.run("CREATE FUNCTION loud(text) RETURNS text LANGUAGE sql AS 'SELECT upper($1)'")
        .await;
    for item in ["md5(name)", "loud(name)"] {
        let last = staff().select_only().expr(Expr::cust(item));
        let last = last.order_by_desc(Expr::cust("name")).limit(1);
        let last = last.lock_exclusive().into_tuple::<String>();
        assert_eq!(locks_of(db, async |it| last.all(it).await).await[0], [2]);
    }
}

async fn a_join_locks_the_tables_that_it_names(db: &Db) {
    if !fill_if_it_locks(db).await {
        return;
    }
    let fourth = rows::<note::Entity>(&actor(USUAL)).filter(note::Column::Id.eq(4));
    let joined = fourth.join_related(JoinType::InnerJoin, staff().via(to_notes().rev()));
    let joined = joined.filter(Salary.gt(0));
    for (tables, expected) in [
        (vec![], [vec![1], vec![4]]),
        (vec!["staff"], [vec![1], vec![]]),
        (vec!["note"], [vec![], vec![4]]),
    ] {
        let mut query = joined.clone();
        QuerySelect::query(&mut query).lock_with_tables(LockType::Update, tables);
        assert_eq!(locks_of(db, async |it| query.all(it).await).await, expected);
    }
}

async fn a_page_locks_its_rows_and_a_count_all(db: &Db) {
    if !fill_if_it_locks(db).await {
        return;
    }
    for query in each_shape().map(|it| it.lock_exclusive()) {
        let [paged, _] = locks_of(db, async |it| {
            assert_eq!(query.clone().page(it, 1, 2).await?.total(), 4);
            Ok(())
        })
        .await;
        assert_eq!(paged, [1, 2]);
        let [counted, _] = locks_of(db, async |it| query.count(it).await).await;
        assert!(counted.starts_with(&[1, 2, 3, 4]), "{counted:?}");
    }
}
