//! Which columns of a SQLite table have no collation. Only its `CREATE TABLE` says so.

use sea_orm::{DbBackend, QueryResult, Statement};
use sqlparser::{ast, dialect::SQLiteDialect, parser::Parser};

use crate::policy::Table;

/// Finds nothing for a view, a virtual table, or a name that a temporary table has too.
const DEFINITION: &str = "SELECT sql FROM main.sqlite_master WHERE type = 'table' AND rootpage > 0 \
    AND name = ? COLLATE NOCASE AND lower(?) = 'main' \
    AND name COLLATE NOCASE NOT IN (SELECT name FROM temp.sqlite_master)";

pub(super) enum Uncollated {
    All,
    /// By their names. Any other column may have a collation.
    Only(Vec<String>),
}

impl Uncollated {
    pub(super) fn statement(table: &Table) -> Statement {
        let schema = table.schema.as_deref().unwrap_or("main");
        let values = [table.name.as_str().into(), schema.into()];
        Statement::from_sql_and_values(DbBackend::Sqlite, DEFINITION, values)
    }

    pub(super) fn read(rows: &[QueryResult]) -> Self {
        let sql = rows.first().map(|it| it.try_get_by_index::<String>(0));
        let Some(Ok(sql)) = sql else {
            return Self::Only(Vec::new());
        };
        if !has_collation(&sql) {
            return Self::All;
        }
        let columns = match Parser::parse_sql(&SQLiteDialect {}, &sql).as_deref() {
            Ok([ast::Statement::CreateTable(table)]) => table.columns.clone(),
            _ => Vec::new(),
        };
        let is_plain = |column: &ast::ColumnDef| {
            let mut options = column.options.iter().map(|it| it.to_string());
            !has_collation(&column.data_type.to_string())
                && options
                    .all(|it| !has_collation(&it) || it.eq_ignore_ascii_case("collate binary"))
        };
        let plain = columns.into_iter().filter(is_plain);
        Self::Only(plain.map(|it| it.name.value).collect())
    }

    pub(super) fn has(&self, column: &str) -> bool {
        match self {
            Self::All => true,
            Self::Only(names) => names.iter().any(|it| it.eq_ignore_ascii_case(column)),
        }
    }
}

fn has_collation(sql: &str) -> bool {
    sql.to_lowercase().contains("collate")
}
