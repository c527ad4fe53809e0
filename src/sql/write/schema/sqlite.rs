//! What SQLite's catalogue says of a table.

use sea_orm::{DbBackend, Statement};

use super::Name;

// A view and a virtual table have no root page. A primary key that is the row id has no index.
const FACTS: &str = "
    , cascades AS (
        SELECT f.`to` AS name FROM objects o, pragma_foreign_key_list(o.name, ?1) f
        WHERE o.type = 'table' AND f.`table` = ?2 COLLATE NOCASE AND f.on_update NOT IN ('NO ACTION', 'RESTRICT')
    )
    SELECT t.rootpage > 0 AS is_plain, 0 AS has_family, EXISTS (SELECT 1 FROM cascades) AS has_key_cascade,
        t.rootpage = 0
        OR EXISTS (SELECT 1 FROM objects g WHERE g.type = 'trigger' AND g.tbl_name = ?2 COLLATE NOCASE)
        OR EXISTS (SELECT 1 FROM cascades c
            WHERE c.name COLLATE NOCASE IN (SELECT name FROM pragma_table_info(?2, ?1) WHERE pk = 0)
        ) AS has_side_effects,
        t.sql LIKE '%conflict%replace%' AS replaces_rows, 1 AS has_returning,
        (SELECT journal_mode <> 'off' FROM pragma_journal_mode) AS rolls_back, NULL AS definition,
        t.found_in, k.unique_key, k.key_column
    FROM (SELECT * FROM objects WHERE type IN ('table', 'view') AND name = ?2 COLLATE NOCASE LIMIT 1) t
    LEFT JOIN (
        SELECT '' AS unique_key, name AS key_column FROM pragma_table_info(?2, ?1) WHERE pk > 0
        UNION ALL
        SELECT i.name, c.name FROM pragma_index_list(?2, ?1) i, pragma_index_info(i.name, ?1) c
        WHERE i.`unique` AND NOT i.partial
    ) k
    ORDER BY k.unique_key";

const COLUMNS: &str = "
    SELECT name, type AS sql_type, NULL AS collation_name, dflt_value AS default_value,
        hidden IN (2, 3) AS is_generated, 0 AS is_counter, 0 AS is_constant,
        `notnull` OR pk > 0 AS is_required
    FROM pragma_table_xinfo(?2, ?1) ORDER BY cid";

pub(super) fn facts(of: Name<'_>) -> Statement {
    // Each attached database has a catalogue of its own, and a table's name cannot be bound.
    let schema = of.schema.unwrap_or("main").replace('`', "``");
    let objects = format!(
        "WITH objects AS (SELECT *, 'temp' AS found_in FROM sqlite_temp_master WHERE ?1 IS NULL OR type = 'trigger' \
         UNION ALL SELECT *, COALESCE(?1, 'main') FROM `{schema}`.sqlite_master)"
    );
    Statement::from_sql_and_values(DbBackend::Sqlite, objects + FACTS, of.values())
}

pub(super) fn columns(of: Name<'_>) -> Statement {
    Statement::from_sql_and_values(DbBackend::Sqlite, COLUMNS, of.values())
}
