//! A second opinion on a write, from PostgreSQL: the same rules as a real `WITH CHECK`.

use sea_orm::{
    ConnectionTrait, DatabaseConnection, TransactionTrait,
    sea_query::{Expr, ExprTrait, Query},
};

use crate::{
    model::{
        Case, Condition, Row, Rule, Table, User,
        sql::{Dialect, column, row},
        tables::COLUMNS,
        writes::Written,
    },
    support::Db,
};

/// A role that every server has and that owns nothing, so none has to be made.
const ROLE: &str = "pg_read_all_settings";

pub struct RowSecurity<'a> {
    pub db: &'a Db,
    pub case: &'a Case,
    pub user: &'a User,
}

impl RowSecurity<'_> {
    /// Whether PostgreSQL lets the user store these rows in one statement. All is rolled back.
    pub async fn accepts(&self, pool: &DatabaseConnection, written: &[Written<'_>]) -> bool {
        let (dialect, schema) = (Dialect::of(self.db), self.db.schema());
        let create = dialect.text(self.permitted(Table::Item, "create", false));
        let update = dialect.text(self.permitted(Table::Item, "update", true));
        // ALTER comes first, for its lock. After GRANT it would deadlock with an autovacuum, which
        // holds the table and waits for the catalogue row that GRANT changed.
        let set_up = format!(
            "ALTER TABLE item ENABLE ROW LEVEL SECURITY; \
             GRANT USAGE ON SCHEMA {schema} TO {ROLE}; \
             GRANT ALL ON ALL TABLES IN SCHEMA {schema} TO {ROLE}; \
             CREATE POLICY reads ON item FOR SELECT USING (TRUE); \
             CREATE POLICY inserts ON item FOR INSERT WITH CHECK ({create}); \
             CREATE POLICY updates ON item FOR UPDATE USING (TRUE) WITH CHECK ({update}); \
             SET LOCAL ROLE {ROLE}"
        );
        let steps = written.iter().enumerate();
        let steps = steps.map(|(nth, it)| format!("step{nth} AS ({})", self.statement(it)));
        let write = format!("WITH {} SELECT 1", Vec::from_iter(steps).join(", "));

        let transaction = pool.begin().await.expect("a transaction");
        transaction
            .execute_unprepared(&set_up)
            .await
            .expect(&set_up);
        let outcome = transaction.execute_unprepared(&write).await;
        transaction.rollback().await.expect("it is rolled back");
        match outcome {
            Ok(_) => true,
            Err(error) if error.to_string().contains("violates row-level security") => false,
            Err(error) => panic!("{error}\nin: {write}\nafter: {set_up}"),
        }
    }

    /// PostgreSQL's verdict as the plain model sees it: some grant holds on each new row, with the
    /// tables as they were and no exception.
    pub fn should_accept(&self, written: &[Written]) -> bool {
        written.iter().all(|it| {
            let is_update = it.old.is_some();
            let held = self
                .case
                .held(self.user, if is_update { "update" } else { "create" });
            held.into_iter().any(|held| {
                self.case
                    .holds(self.user, held, (&it.new).into(), is_update)
            })
        })
    }

    /// Whether a rule has the exception that PostgreSQL lacks.
    pub fn has_lookup_by_own_key(&self) -> bool {
        let case = self.case;
        let is_lookup =
            |it: &&Condition| matches!(it, Condition::Lookup(it) if case.is_by_own_key(it));
        let is_parent = |it: &&Rule| matches!(it, Rule::Parent(Table::Item, by, _) if *by == case.keys.columns());
        case.conditions().iter().any(is_lookup) || case.rules().iter().any(is_parent)
    }

    fn statement(&self, written: &Written) -> String {
        let (backend, keys) = (self.db.backend(), self.case.keys);
        let values = |row: &Row| row.values(keys.value(row.id)).map(Expr::value);
        let Some(old) = written.old else {
            let mut insert = Query::insert();
            insert
                .into_table("item")
                .columns(COLUMNS)
                .values_panic(values(&written.new));
            return backend.build(&insert).to_string();
        };
        let mut update = Query::update();
        update
            .table("item")
            .values(COLUMNS.into_iter().zip(values(&written.new)).skip(1))
            .and_where(Expr::col("id").eq(keys.value(old.id)))
            .and_where(Expr::col("tenant_id").eq(old.tenant_id));
        backend.build(&update).to_string()
    }

    /// `after` leaves out the restrictions that are `before_only`.
    fn permitted(&self, table: Table, action: &str, after: bool) -> Expr {
        let grants = self
            .case
            .held_on(table, self.user, action)
            .into_iter()
            .filter_map(|held| {
                let mut test = match held.grant.any {
                    true => Expr::value(true),
                    false => self.rule(&held.definition.rule, table)?,
                };
                for restriction in self.case.binding(held, after) {
                    let rule = self.rule(&restriction.rule, table)?;
                    test = test.and(match restriction.forbid {
                        true => Expr::cust_with_expr("($1) IS NOT TRUE", rule),
                        false => rule,
                    });
                }
                Some(test)
            });
        grants.fold(Expr::value(false), Expr::or)
    }

    fn rule(&self, rule: &Rule, table: Table) -> Option<Expr> {
        let own = |name: &&str| column(table.name(), name);
        Some(match rule {
            Rule::Condition(it) => Dialect::of(self.db).expr(it, self.user, table.name())?,
            Rule::Listed(ids) => own(&"id").is_in(ids.clone()),
            Rule::Both(a, b) => self.rule(a, table)?.and(self.rule(b, table)?),
            Rule::Parent(parent, columns, action) => {
                let key = self.case.key_of(*parent).iter();
                let parents = Query::select()
                    .exprs(key.map(|it| column(parent.name(), it)))
                    .from(parent.name())
                    .and_where(self.permitted(*parent, action, false))
                    .take();
                row(columns.iter().map(own)).in_subquery(parents)
            }
        })
    }
}
