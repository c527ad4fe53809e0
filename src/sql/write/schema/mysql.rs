//! What the catalogue of MySQL or MariaDB says of a table.
//!
//! Each subquery names the table by values, which spares MariaDB opening every table that it has.

use sea_orm::{DbBackend, Statement};

use super::Name;

// Only MariaDB runs the comment, from the version that has `INSERT … RETURNING`.
const FACTS: &str = "
    SELECT t.TABLE_TYPE <> 'VIEW' AND t.ENGINE NOT IN ('FEDERATED', 'MRG_MyISAM', 'CONNECT', 'SPIDER')
        AND NOT EXISTS (SELECT 1 FROM information_schema.REFERENTIAL_CONSTRAINTS
            WHERE CONSTRAINT_SCHEMA = COALESCE(?, DATABASE()) AND ? IS NOT NULL
                AND UPDATE_RULE NOT IN ('RESTRICT', 'NO ACTION')
                AND CAST(UNIQUE_CONSTRAINT_SCHEMA AS BINARY) <> CAST(CONSTRAINT_SCHEMA AS BINARY)
        ) AS is_plain,
        0 AS has_family,
        t.TABLE_TYPE = 'VIEW'
        OR EXISTS (SELECT 1 FROM information_schema.REFERENTIAL_CONSTRAINTS
            WHERE CONSTRAINT_SCHEMA = COALESCE(?, DATABASE()) AND REFERENCED_TABLE_NAME = ?
                AND UPDATE_RULE NOT IN ('RESTRICT', 'NO ACTION') AND NOT UNIQUE_CONSTRAINT_NAME <=> 'PRIMARY'
        ) AS passes_writes_on,
        EXISTS (SELECT 1 FROM information_schema.REFERENTIAL_CONSTRAINTS
            WHERE CONSTRAINT_SCHEMA = COALESCE(?, DATABASE()) AND REFERENCED_TABLE_NAME = ?
                AND UPDATE_RULE NOT IN ('RESTRICT', 'NO ACTION')) AS has_key_cascade,
        CAST(NULL AS CHAR) AS constraints, CAST(NULL AS CHAR) AS row_id, 0 /*M!100500 + 1 */ AS has_returning,
        EXISTS (SELECT 1 FROM information_schema.ENGINES e
            WHERE e.ENGINE = t.ENGINE AND e.TRANSACTIONS = 'YES') AS rolls_back,
        (SELECT CAST(COALESCE(VIEW_DEFINITION, '') AS CHAR) FROM information_schema.VIEWS
            WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ?) AS definition,
        CAST(t.TABLE_SCHEMA AS CHAR) AS found_in,
        CAST(s.INDEX_NAME AS CHAR) AS unique_key, CAST(s.COLUMN_NAME AS CHAR) AS key_column
    FROM (SELECT TABLE_SCHEMA, TABLE_TYPE, COALESCE(ENGINE, '') AS ENGINE FROM information_schema.TABLES
        WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ? LIMIT 1) t
    LEFT JOIN (SELECT DISTINCT INDEX_NAME, COLUMN_NAME FROM information_schema.STATISTICS
        WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ? AND NON_UNIQUE = 0) s ON TRUE
    ORDER BY s.INDEX_NAME <> 'PRIMARY', s.INDEX_NAME";

// MariaDB prints every default as SQL, and so the default NULL as a word.
const COLUMNS: &str = "
    SELECT CAST(COLUMN_NAME AS CHAR) AS name, CAST(COLUMN_TYPE AS CHAR) AS sql_type,
        CAST(COLLATION_NAME AS CHAR) AS collation_name,
        CAST(IF(FALSE /*M! OR COLUMN_DEFAULT = 'NULL' */, NULL, COLUMN_DEFAULT) AS CHAR) AS default_value,
        COALESCE(GENERATION_EXPRESSION, '') <> '' AS is_generated,
        LOWER(EXTRA) LIKE '%auto_increment%' AS is_counter,
        UPPER(EXTRA) NOT LIKE '%DEFAULT_GENERATED%' /*M! AND FALSE */ AS is_constant,
        IS_NULLABLE = 'NO' AS is_required
    FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ?
    ORDER BY ORDINAL_POSITION";

// A user sees a table's triggers only with the TRIGGER privilege. In MariaDB's Oracle mode a
// procedure is called by its name alone.
const ROUTINES: &str = "
    SELECT IF(ACTION_TIMING = 'BEFORE' AND EVENT_MANIPULATION = 'INSERT', 'before', 'otherwise') AS runs,
        CAST(IF(SQL_MODE LIKE '%ORACLE%', NULL, ACTION_STATEMENT) AS CHAR) AS body
    FROM information_schema.TRIGGERS
    WHERE EVENT_OBJECT_SCHEMA = COALESCE(?, DATABASE()) AND EVENT_OBJECT_TABLE = ?
    UNION ALL
    SELECT 'hidden', NULL FROM DUAL WHERE NOT EXISTS (SELECT 1 FROM (
            SELECT GRANTEE, PRIVILEGE_TYPE FROM information_schema.USER_PRIVILEGES
            UNION ALL SELECT GRANTEE, PRIVILEGE_TYPE FROM information_schema.SCHEMA_PRIVILEGES
            WHERE COALESCE(?, DATABASE()) LIKE TABLE_SCHEMA AND ? IS NOT NULL
        ) p WHERE PRIVILEGE_TYPE = 'TRIGGER' AND REPLACE(GRANTEE, '''', '') = CURRENT_USER())";

// Which names are built in differs between the servers and their versions.
pub(super) const REDEFINED: &str = "
    SELECT CAST(ROUTINE_NAME AS CHAR) FROM information_schema.ROUTINES
    WHERE ROUTINE_SCHEMA = DATABASE() AND ROUTINE_TYPE = 'FUNCTION'";

pub(super) fn routines(of: Name<'_>) -> Statement {
    about(of, ROUTINES)
}

pub(super) fn facts(of: Name<'_>) -> Statement {
    about(of, FACTS)
}

pub(super) fn columns(of: Name<'_>) -> Statement {
    about(of, COLUMNS)
}

/// The placeholders come in pairs: the schema, and the name.
fn about(table: Name<'_>, sql: &str) -> Statement {
    let values = table
        .values()
        .into_iter()
        .cycle()
        .take(sql.matches('?').count());
    Statement::from_sql_and_values(DbBackend::MySql, sql, values)
}
