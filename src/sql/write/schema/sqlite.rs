//! What SQLite's catalogue says of a table.

use sea_orm::{DbBackend, Statement};

use super::Name;

// A view and a virtual table have no root page. A primary key that is the row id has no index.
// Whatever is named in a view or in its triggers counts as being under it.
const FACTS: &str = "
    , cascades AS (
        SELECT f.`to` AS name FROM objects o, pragma_foreign_key_list(o.name, ?1) f
        WHERE o.type = 'table' AND f.`table` = ?2 COLLATE NOCASE AND f.on_update NOT IN ('NO ACTION', 'RESTRICT')
    ), under AS (
        SELECT name, sql, type = 'view' AS leads_on FROM objects
        WHERE type IN ('table', 'view') AND name = ?2 COLLATE NOCASE
        UNION SELECT o.name, o.sql, o.type <> 'table' FROM under u, objects o
        WHERE u.leads_on AND CASE o.type WHEN 'trigger' THEN o.tbl_name = u.name COLLATE NOCASE
            WHEN 'index' THEN 0 ELSE instr(lower(u.sql), lower(o.name)) END
    )
    SELECT t.rootpage > 0 AS is_plain, 0 AS has_family, EXISTS (SELECT 1 FROM cascades) AS has_key_cascade,
        t.rootpage = 0
        OR EXISTS (SELECT 1 FROM cascades c
            WHERE c.name COLLATE NOCASE IN (SELECT name FROM pragma_table_info(?2, ?1) WHERE pk = 0)
        ) AS passes_writes_on,
        (SELECT group_concat(sql, char(10)) FROM under) AS constraints, 1 AS has_returning,
        CASE WHEN t.type = 'view' OR EXISTS (SELECT 1 FROM pragma_index_info(?2, ?1)) THEN NULL
            WHEN EXISTS (SELECT 1 FROM pragma_index_list(?2, ?1) WHERE origin = 'pk') THEN 'rowid'
            ELSE COALESCE((SELECT name FROM pragma_table_info(?2, ?1) WHERE pk > 0), 'rowid') END AS row_id,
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

// Its triggers cannot set the cells of a new row, and its functions use no table.
const ROUTINES: &str = "
    SELECT 'after' AS runs, sql AS body FROM objects WHERE type = 'trigger' AND tbl_name = ?2 COLLATE NOCASE";

pub(super) fn facts(of: Name<'_>) -> Statement {
    of_objects(of, FACTS)
}

pub(super) fn routines(of: Name<'_>) -> Statement {
    of_objects(of, ROUTINES)
}

fn of_objects(of: Name<'_>, question: &str) -> Statement {
    // Each attached database has a catalogue of its own, and a table's name cannot be bound.
    let schema = of.schema.unwrap_or("main").replace('`', "``");
    let objects = format!(
        "WITH objects AS (SELECT *, 'temp' AS found_in FROM sqlite_temp_master WHERE ?1 IS NULL OR type = 'trigger' \
         UNION ALL SELECT *, COALESCE(?1, 'main') FROM `{schema}`.sqlite_master)"
    );
    Statement::from_sql_and_values(DbBackend::Sqlite, objects + question, of.values())
}

pub(super) fn columns(of: Name<'_>) -> Statement {
    Statement::from_sql_and_values(DbBackend::Sqlite, COLUMNS, of.values())
}
