//! What PostgreSQL's catalogue says of a table.

use sea_orm::{DbBackend, Statement};

use super::Name;

// A parent's unique index binds its partitions, but not the tables that inherit from it. A foreign
// table may have triggers on its own server. A default or a check can write if it calls a volatile
// function, unless that is compiled in, as `uuid_generate_v4` is.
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
                OR EXISTS (SELECT FROM pg_trigger t WHERE t.tgrelid = m.oid AND NOT t.tgisinternal)
                OR EXISTS (
                    SELECT FROM pg_constraint k JOIN pg_index x ON x.indexrelid = k.conindid
                    WHERE k.confrelid = m.oid AND k.confupdtype IN ('c', 'n', 'd') AND NOT x.indisprimary
                )
                OR EXISTS (
                    SELECT FROM (
                        SELECT tableoid, oid FROM pg_attrdef WHERE adrelid = m.oid
                        UNION ALL SELECT tableoid, oid FROM pg_constraint WHERE conrelid = m.oid
                        UNION ALL SELECT 'pg_type'::regclass, atttypid FROM pg_attribute WHERE attrelid = m.oid
                    ) e (class, id)
                    JOIN pg_depend d ON d.classid = e.class AND d.objid = e.id AND d.refclassid = 'pg_proc'::regclass
                    JOIN pg_proc p ON p.oid = d.refobjid JOIN pg_language l ON l.oid = p.prolang
                    WHERE p.provolatile = 'v' AND l.lanname NOT IN ('c', 'internal')
                )
        )::int AS has_side_effects,
        EXISTS (
            SELECT FROM family f JOIN pg_constraint k ON k.confrelid = f.oid WHERE k.confupdtype IN ('c', 'n', 'd')
        )::int AS has_key_cascade,
        0 AS replaces_rows, 1 AS has_returning, 1 AS rolls_back, NULL::text AS definition,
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

pub(super) fn facts(of: Name<'_>) -> Statement {
    Statement::from_sql_and_values(DbBackend::Postgres, FACTS, of.values())
}

pub(super) fn columns(of: Name<'_>) -> Statement {
    Statement::from_sql_and_values(DbBackend::Postgres, COLUMNS, of.values())
}
