//! What PostgreSQL's catalogue says of a table.

use sea_orm::{DbBackend, Statement};

use super::Name;

// A parent's unique index binds its partitions, but not the tables that inherit from it. A foreign
// table may have triggers on its own server.
const FACTS: &str = "
    WITH RECURSIVE named AS (
        SELECT to_regclass(concat_ws('.', quote_ident($1), quote_ident($2)))::oid AS oid
    ), family AS (
        SELECT oid FROM named
        UNION SELECT h.inhrelid FROM pg_inherits h JOIN family f ON h.inhparent = f.oid
    )
    SELECT (c.relkind IN ('r', 'p') AND NOT c.relrowsecurity)::int AS is_plain,
        EXISTS (SELECT FROM pg_inherits h WHERE c.oid IN (h.inhrelid, h.inhparent))::int AS has_family,
        EXISTS (
            SELECT FROM family f JOIN pg_class m ON m.oid = f.oid
            WHERE m.relkind NOT IN ('r', 'p') OR m.relhasrules
                OR EXISTS (
                    SELECT FROM pg_constraint k JOIN pg_index x ON x.indexrelid = k.conindid
                    WHERE k.confrelid = m.oid AND k.confupdtype IN ('c', 'n', 'd') AND NOT x.indisprimary
                )
        )::int AS passes_writes_on,
        EXISTS (
            SELECT FROM family f JOIN pg_constraint k ON k.confrelid = f.oid WHERE k.confupdtype IN ('c', 'n', 'd')
        )::int AS has_key_cascade,
        NULL::text AS constraints, NULL::text AS row_id,
        1 AS has_returning, 1 AS rolls_back, NULL::text AS definition,
        (SELECT n.nspname::text FROM pg_namespace n WHERE n.oid = c.relnamespace) AS found_in,
        i.indexrelid::text AS unique_key, a.attname::text AS key_column
    FROM named JOIN pg_class c ON c.oid = named.oid
    LEFT JOIN pg_index i ON i.indrelid = c.oid AND i.indisunique AND i.indisvalid AND i.indpred IS NULL
        AND (c.relkind = 'p' OR NOT EXISTS (SELECT FROM pg_inherits h WHERE h.inhparent = c.oid))
    LEFT JOIN LATERAL unnest(i.indkey::int2[]) WITH ORDINALITY k (attnum, place) ON k.place <= i.indnkeyatts
    LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.attnum
    ORDER BY i.indisprimary DESC, i.indexrelid, k.place";

const COLUMNS: &str = "
    SELECT a.attname::text AS name, format_type(a.atttypid, a.atttypmod) AS sql_type,
        (SELECT l.collnamespace::regnamespace || '.' || quote_ident(l.collname)
            FROM pg_collation l WHERE l.oid = a.attcollation) AS collation_name,
        COALESCE(pg_get_expr(d.adbin, d.adrelid), t.typdefault) AS default_value,
        (a.attgenerated <> '')::int AS is_generated, (a.attidentity <> '')::int AS is_counter,
        0 AS is_constant, (a.attnotnull OR t.typnotnull)::int AS is_required
    FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
    LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
    WHERE a.attrelid = to_regclass(concat_ws('.', quote_ident($1), quote_ident($2)))
        AND a.attnum > 0 AND NOT a.attisdropped
    ORDER BY a.attnum";

// The functions of the triggers, defaults and checks of the table, its heirs and the tables under a
// view, and all whose names occur in those. A compiled one has no body to read: it is taken to use
// no table only for a default, or if it just draws random values. The bits of `tgtype` are BEFORE 2,
// INSERT 4 and INSTEAD OF 64. A body in standard SQL is only in the function's definition.
// A view can rename a column, so a default under it counts for them all.
const ROUTINES: &str = "
    WITH RECURSIVE family (oid, is_under) AS (
        SELECT to_regclass(concat_ws('.', quote_ident($1), quote_ident($2)))::oid, FALSE
        UNION SELECT b.oid, f.is_under OR b.is_under FROM family f, LATERAL (
            SELECT inhrelid, FALSE FROM pg_inherits WHERE inhparent = f.oid
            UNION ALL SELECT d.refobjid, TRUE FROM pg_rewrite r JOIN pg_depend d ON d.objid = r.oid
            WHERE r.ev_class = f.oid AND d.refobjid <> f.oid
                AND d.classid = 'pg_rewrite'::regclass AND d.refclassid = 'pg_class'::regclass
        ) b (oid, is_under)
    ), called (oid, runs, default_of) AS (
        SELECT t.tgfoid, CASE WHEN t.tgtype & 4 = 0 THEN 'otherwise'
            WHEN t.tgtype & 66 = 0 THEN 'after' ELSE 'before' END, NULL::name
        FROM family f JOIN pg_trigger t ON t.tgrelid = f.oid AND NOT t.tgisinternal
        UNION SELECT d.refobjid, CASE WHEN e.name IS NULL THEN 'otherwise'
            WHEN f.is_under THEN 'before' ELSE 'default' END, e.name
        FROM family f, LATERAL (
            SELECT x.tableoid, x.oid, a.attname FROM pg_attrdef x
            JOIN pg_attribute a ON a.attrelid = x.adrelid AND a.attnum = x.adnum WHERE x.adrelid = f.oid
            UNION ALL SELECT tableoid, oid, NULL FROM pg_constraint WHERE conrelid = f.oid
            UNION ALL SELECT tableoid, oid, NULL FROM pg_trigger WHERE tgrelid = f.oid AND tgqual IS NOT NULL
            UNION ALL SELECT 'pg_type'::regclass, atttypid, attname FROM pg_attribute WHERE attrelid = f.oid
        ) e (class, id, name)
        JOIN pg_depend d ON d.classid = e.class AND d.objid = e.id AND d.refclassid = 'pg_proc'::regclass
        UNION SELECT p.oid, c.runs, c.default_of FROM called c JOIN pg_proc caller ON caller.oid = c.oid
        JOIN pg_proc p ON p.oid >= 16384 AND p.prorettype <> 'trigger'::regtype
            AND strpos(lower(CASE caller.prosrc WHEN '' THEN pg_get_functiondef(caller.oid) ELSE caller.prosrc END),
                lower(p.proname)) > 0
    )
    SELECT c.runs, c.default_of::text,
        CASE WHEN l.lanname IN ('sql', 'plpgsql') THEN COALESCE(NULLIF(p.prosrc, ''),
            substring(pg_get_functiondef(p.oid) FROM chr(10) || '(?:RETURN|BEGIN ATOMIC).*')) END AS body
    FROM called c JOIN pg_proc p ON p.oid = c.oid JOIN pg_language l ON l.oid = p.prolang
    WHERE p.provolatile <> 'i' AND l.lanname NOT IN ('c', 'internal')
        OR p.prorettype = 'trigger'::regtype AND l.lanname <> 'internal'
        OR c.runs <> 'default' AND p.provolatile = 'v' AND l.lanname = 'c' AND p.probin !~ 'uuid|pgcrypto'
    UNION ALL SELECT 'before', NULL, NULL FROM family f JOIN pg_class m ON m.oid = f.oid
    WHERE m.relkind = 'f' OR EXISTS (SELECT FROM pg_rewrite r WHERE r.ev_class = m.oid AND r.ev_type = '3')";

// Objects from 16384 on were not shipped with the server. Extensions such as citext overload `=` and
// many functions, with compiled or immutable code that reads no table.
pub(super) const REDEFINED: &str = "
    WITH path AS (SELECT oid FROM pg_namespace WHERE nspname = ANY(current_schemas(TRUE)))
    SELECT p.proname::text FROM pg_proc p JOIN pg_language l ON l.oid = p.prolang
    WHERE p.oid >= 16384 AND p.pronamespace IN (TABLE path) AND l.lanname <> 'c'
        AND NOT (p.provolatile = 'i' AND EXISTS (
            SELECT FROM pg_depend d WHERE d.classid = p.tableoid AND d.objid = p.oid AND d.deptype = 'e'
        ))
    UNION SELECT o.oprname::text FROM pg_operator o
    JOIN pg_proc p ON p.oid = o.oprcode JOIN pg_language l ON l.oid = p.prolang
    WHERE o.oid >= 16384 AND o.oprnamespace IN (TABLE path)
        AND p.provolatile <> 'i' AND l.lanname NOT IN ('c', 'internal')";

pub(super) fn routines(of: Name<'_>) -> Statement {
    Statement::from_sql_and_values(DbBackend::Postgres, ROUTINES, of.values())
}

pub(super) fn facts(of: Name<'_>) -> Statement {
    Statement::from_sql_and_values(DbBackend::Postgres, FACTS, of.values())
}

pub(super) fn columns(of: Name<'_>) -> Statement {
    Statement::from_sql_and_values(DbBackend::Postgres, COLUMNS, of.values())
}
