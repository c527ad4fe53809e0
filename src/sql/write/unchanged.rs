//! Tells an update that had nothing to change from one that the database passed over.

use sea_orm::{
    DbBackend,
    sea_query::{Expr, ExprTrait, SelectStatement},
};

use super::{Address, Assignments, Writer, in_batches, schema::StoredColumn};
use crate::{
    error::Result,
    sql::{Db, Test, db},
};

impl Writer<'_> {
    /// Fails unless each row holds what it was assigned. Only the database knows how a column
    /// rounds, pads or otherwise converts a value.
    pub(crate) async fn require_assigned(&self, rows: &[(Address, &Assignments)]) -> Result<()> {
        let (table, backend) = (self.addresses.table, self.db.backend());
        for alike in rows.chunk_by(|one, next| one.1 == next.1) {
            let differs = self.differs_from(alike[0].1).await?;
            let addresses = Vec::from_iter(alike.iter().map(|it| it.0.clone()));
            for batch in in_batches(&addresses, backend) {
                let mut select = SelectStatement::new();
                select
                    .expr(Expr::Constant(1.into()))
                    .from(table.table_ref());
                select
                    .and_where(Test::all([self.addresses.at(batch), differs.clone()]).into_expr());
                if !self
                    .db
                    .rows(db::sendable(&select, backend)?)
                    .await?
                    .is_empty()
                {
                    return Err(self.passed_over());
                }
            }
        }
        Ok(())
    }

    async fn differs_from(&self, assigned: &Assignments) -> Result<Test> {
        let (table, backend) = (self.addresses.table, self.db.backend());
        let columns = self.schema.columns(table).await?;
        let differs = |(name, value): (&str, Expr)| {
            let cell = Expr::col((table.iden(), name.to_owned()));
            match columns.iter().find(|it| it.is_named(name, backend)) {
                Some(column) => Test::Sql(is_distinct(column, [cell, value], backend)),
                None => Test::Always,
            }
        };
        Ok(Test::any(assigned.by_name(table).into_iter().map(differs)))
    }
}

/// Byte for byte, whatever the column's collation. Not every type of PostgreSQL has an `=`.
fn is_distinct(column: &StoredColumn, [cell, value]: [Expr; 2], backend: DbBackend) -> Expr {
    match backend {
        DbBackend::Postgres => Expr::cust_with_exprs(
            r#"$1 COLLATE "C" IS DISTINCT FROM $2"#,
            [cell, column.cast(value)].map(|it| it.cast_as("text")),
        ),
        _ => Expr::cust_with_exprs("? COLLATE BINARY IS NOT (?)", [cell, value]),
    }
}
