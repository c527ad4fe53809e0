//! How large a table is and which indexes it has, as its database says.

use sea_orm::{DbBackend, QueryResult, Statement};

use crate::{error::Result, policy::Table};

/// A table with fewer rows is read quickly in any shape.
pub(super) const SMALL: u64 = 2_000;

// Each gives the rows, whether a bitmap of them is exact, and an index with one of its columns.
// A table that was never analyzed has only its size to go by. A primary key does not bind the tables
// that inherit from its own, so with those it is just another index.
const POSTGRES: &str = "SELECT GREATEST(c.reltuples, pg_relation_size(c.oid) / 400)::int8, \
    (c.relpages * 80::int8 < pg_size_bytes(current_setting('work_mem')))::int::int8, \
    CASE WHEN i.indisprimary AND (c.relkind = 'p' OR NOT c.relhassubclass) THEN 'PRIMARY' ELSE i.indexrelid::text END, COALESCE(a.attname::text, '') \
    FROM pg_class c JOIN pg_index i ON i.indrelid = c.oid AND i.indisvalid \
    JOIN pg_class x ON x.oid = i.indexrelid JOIN pg_am m ON m.oid = x.relam AND m.amname IN ('btree', 'hash') \
    CROSS JOIN unnest(i.indkey::int2[]) WITH ORDINALITY k (attnum, place) \
    LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.attnum \
    WHERE c.oid = to_regclass(concat_ws('.', quote_ident($1), quote_ident($2))) \
    AND k.place <= i.indnkeyatts ORDER BY i.indexrelid, k.place";
const MYSQL: &str = "SELECT (SELECT CAST(COALESCE(MAX(TABLE_ROWS), 0) AS SIGNED) FROM information_schema.TABLES \
    WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ?), CAST(1 AS SIGNED), \
    CAST(INDEX_NAME AS CHAR), CAST(COALESCE(COLUMN_NAME, '') AS CHAR) FROM information_schema.STATISTICS \
    WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ? AND INDEX_TYPE = 'BTREE' \
    ORDER BY INDEX_NAME, SEQ_IN_INDEX";

/// The default is a small table, as which a view and an unknown table count too.
#[derive(Debug, Default)]
pub(super) struct Catalogue {
    pub(super) rows: u64,
    /// Beyond `work_mem` PostgreSQL remembers pages and not rows, and tests every row of them again.
    pub(super) has_exact_bitmaps: bool,
    /// Each one's name and columns.
    indexes: Vec<(String, Vec<String>)>,
}

impl Catalogue {
    pub(super) fn statement(backend: DbBackend, schema: Option<&str>, table: &str) -> Statement {
        let (sql, times) = match backend {
            DbBackend::Postgres => (POSTGRES, 1),
            _ => (MYSQL, 2),
        };
        let name = [schema.map(str::to_owned).into(), table.into()];
        Statement::from_sql_and_values(backend, sql, std::iter::repeat_n(name, times).flatten())
    }

    pub(super) fn read(rows: &[QueryResult]) -> Result<Self> {
        let mut catalogue = Self::default();
        for row in rows {
            let (size, is_exact, index, column): (i64, i64, String, String) =
                row.try_get_many_by_index()?;
            catalogue.rows = size.try_into().unwrap_or(0);
            catalogue.has_exact_bitmaps = is_exact == 1;
            match catalogue.indexes.last_mut() {
                Some((name, columns)) if *name == index => columns.push(column),
                _ => catalogue.indexes.push((index, vec![column])),
            }
        }
        Ok(catalogue)
    }

    /// For [`Planning::Probing`](crate::policy::Planning::Probing).
    pub(super) fn imagined(table: &Table) -> Self {
        let each = table.columns.iter().map(|it| vec![it.name.clone()]);
        let key = table.key_columns().map(|it| it.name.clone()).collect();
        let each = each.map(|columns| (String::new(), columns));
        Self {
            rows: SMALL,
            has_exact_bitmaps: true,
            indexes: each.chain([("PRIMARY".to_owned(), key)]).collect(),
        }
    }

    /// Whether an index can be searched by the column, given the values of some others.
    pub(super) fn serves(&self, column: &str, is_given: impl Fn(&str) -> bool) -> bool {
        self.indexes.iter().any(|(_, columns)| {
            let at = columns.iter().position(|it| it == column);
            at.is_some_and(|at| columns.iter().take(at).all(|it| is_given(it)))
        })
    }

    /// Whether the database enforces the key that the policy knows.
    pub(super) fn has_key_of(&self, table: &Table) -> bool {
        let is_in_key = |name: &String| table.key_columns().any(|it| it.name == *name);
        let mut indexes = self.indexes.iter();
        indexes.any(|(name, columns)| name == "PRIMARY" && columns.iter().all(is_in_key))
    }
}
