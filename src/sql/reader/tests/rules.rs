use sea_orm::{
    DatabaseBackend::{MySql, Postgres, Sqlite},
    DbBackend,
};

use super::{BACKENDS, spelt, table};
use crate::sql::reader::{Catalogued, RuleReading, read_rule, without_own_schema};

/// A rule on `t`, whose key is the first `key` of its columns.
fn read(rule: &str, key: usize, backend: DbBackend) -> RuleReading {
    let sql = spelt(&format!("SELECT {rule}"), backend);
    read_rule(&sql, backend, &table("t", &["a", "b", "role"], key))
}

/// The number of lookups, and whether the table is read otherwise.
fn assert_lookups(key: usize, cases: &[(&str, usize, bool)]) {
    for (backend, &(rule, lookups, reaches)) in BACKENDS
        .iter()
        .flat_map(|&it| cases.iter().map(move |case| (it, case)))
    {
        let rule_reading = read(rule, key, backend);
        let reached = rule_reading.tables.iter().any(|it| it.1 == "t");
        let got = (
            rule_reading.own_row_lookups.len(),
            reached,
            rule_reading.is_opaque,
        );
        assert_eq!(got, (lookups, reaches, false), "{backend:?}: {rule}");
    }
}

#[test]
fn an_occurrence_tied_by_its_key_is_the_row_itself() {
    assert_lookups(
        1,
        &[
            (
                "EXISTS (SELECT 1 FROM t x WHERE x.a = t.a AND x.role = ?)",
                1,
                false,
            ),
            (
                "EXISTS (SELECT 1 FROM u JOIN t AS x ON (t.a = x.a) AND u.b = x.b)",
                1,
                false,
            ),
            ("EXISTS (SELECT 1 FROM t x WHERE a = t.a)", 1, false),
            ("a IN (SELECT a FROM t WHERE role IS NOT NULL)", 1, false),
            (
                "a NOT IN (SELECT a FROM t JOIN u ON u.c = t.b UNION SELECT c FROM u)",
                1,
                false,
            ),
            (
                r#""t"."a" IN (SELECT "t"."a" FROM "t" WHERE "t"."a" IN (SELECT "t"."a" FROM "t"))"#,
                2,
                false,
            ),
            (
                "EXISTS (SELECT 1 FROM t x, t y WHERE y.a = x.a AND x.a = t.a)",
                2,
                false,
            ),
            (
                "t.a IN (SELECT t.a FROM t WHERE t.b IN (SELECT t.b FROM t))",
                1,
                true,
            ),
        ],
    );
    for rows in ["SELECT a FROM t", "ARRAY(SELECT a FROM t)"] {
        let rule = read(&format!("t.a = ANY({rows})"), 1, Postgres);
        assert_eq!(rule.own_row_lookups.len(), 1, "{rows}");
    }
    assert_lookups(
        2,
        &[
            ("(t.a, t.b) IN (SELECT t.a, t.b FROM t)", 1, false),
            (
                "EXISTS (SELECT 1 FROM t x WHERE (x.a, x.b) = (t.a, t.b))",
                1,
                false,
            ),
            ("t.a IN (SELECT x.a FROM t x WHERE x.b = t.b)", 1, false),
        ],
    );
}

#[test]
fn any_other_occurrence_reads_the_table() {
    let others = [
        "EXISTS (SELECT 1 FROM t WHERE t.a = t.a)",
        "EXISTS (SELECT 1 FROM t x WHERE x.a = a)",
        "EXISTS (SELECT 1 FROM t x WHERE x.a = t.b)",
        "EXISTS (SELECT 1 FROM t x WHERE x.a = t.a OR x.b = ?)",
        "EXISTS (SELECT 1 FROM t x WHERE NOT x.a = t.a)",
        "EXISTS (SELECT 1 FROM t x WHERE x.a = t.a IS NOT TRUE)",
        "EXISTS (SELECT 1 FROM t x WHERE x.b BETWEEN 1 AND x.a = t.a)",
        "EXISTS (SELECT 1 FROM t x, u t WHERE x.a = t.a)",
        "EXISTS (SELECT 1 FROM t x, t y WHERE x.a = y.a)",
        "EXISTS (SELECT 1 FROM t x LEFT JOIN u ON x.a = t.a)",
        "EXISTS (SELECT 1 FROM t x WHERE NOT EXISTS (SELECT 1 FROM u WHERE x.a = t.a))",
        "EXISTS (SELECT 1 FROM other.t x WHERE x.a = t.a)",
        "EXISTS (SELECT 1 FROM u WHERE a IN (SELECT a FROM t))",
        "t.b IN (SELECT a FROM t)",
        "t.a IN (SELECT a FROM t ORDER BY b LIMIT 1)",
        "t.a IN ((SELECT a FROM t) LIMIT 1)",
        "t.a IN (SELECT DISTINCT ON (b) a FROM t)",
        "t.a IN (SELECT a FROM t GROUP BY b)",
        "t.a IN (SELECT max(a) FROM t)",
        "(t.a, 1) IN (SELECT a, row_number() OVER () FROM t)",
        "t.a NOT IN (SELECT x.a FROM u LEFT JOIN t x ON x.b = u.b)",
    ];
    assert_lookups(1, &others.map(|it| (it, 0, true)));
    assert_lookups(
        2,
        &[
            (
                "EXISTS (SELECT 1 FROM t m WHERE m.a = t.a AND m.b = ?)",
                0,
                true,
            ),
            ("(t.b, t.a) IN (SELECT a, b FROM t)", 0, true),
        ],
    );
    assert_lookups(
        1,
        &[("a IN (WITH t AS (SELECT 1 AS a) SELECT a FROM t)", 0, false)],
    );
    for or in ["||", "XOR"] {
        let rule = format!("EXISTS (SELECT 1 FROM t x WHERE x.a = t.a AND x.b {or} 1)");
        assert!(read(&rule, 1, MySql).own_row_lookups.is_empty());
    }
}

#[test]
fn a_key_may_be_passed_on_by_groups_and_subqueries() {
    let lookups = [
        "t.a IN (SELECT x.a FROM t x GROUP BY b, a HAVING count(*) > 1)",
        "t.a IN (SELECT x.a FROM t x GROUP BY 1)",
        "t.a IN (SELECT k FROM (SELECT count(*), x.a AS k FROM t x GROUP BY x.a) d)",
        "t.a IN (SELECT a FROM (SELECT * FROM (SELECT * FROM t) d) e)",
        "t.a IN (WITH c (k) AS (SELECT a FROM t), d AS (SELECT k FROM c) SELECT * FROM d)",
        "EXISTS (SELECT 1 FROM (SELECT c FROM u UNION SELECT a FROM t) d WHERE d.c = t.a)",
    ];
    assert_lookups(1, &lookups.map(|it| (it, 1, false)));
    let others = [
        "t.a IN (SELECT x.a FROM t x JOIN u ON u.b = x.b GROUP BY u.a)",
        "t.a IN (SELECT x.a FROM t x GROUP BY ?)",
        "t.a IN (SELECT a FROM (SELECT b AS a FROM t) d)",
        "t.a IN (SELECT a FROM (SELECT a, b FROM t) d (b, a))",
        "t.a IN (SELECT a FROM (SELECT a FROM t LIMIT 1) d)",
        "t.a IN (SELECT a FROM (SELECT a, max(b) FROM t) d)",
        "t.a IN (SELECT a FROM (SELECT a, rank() OVER () AS r FROM t GROUP BY a) d WHERE r = 1)",
        "t.a IN (SELECT a FROM (SELECT * FROM u, t) d)",
        "t.a IN (SELECT a FROM (SELECT c, a FROM u UNION SELECT a, b FROM t) d)",
        "t.a NOT IN (SELECT a FROM (SELECT x.a FROM u LEFT JOIN t x ON x.b = u.b) d)",
        "t.a IN (WITH c AS (SELECT a, b FROM t) SELECT c.a FROM c JOIN c d ON d.b = c.b)",
        "t.a IN (WITH RECURSIVE c AS (SELECT a FROM t UNION SELECT a + 1 FROM c) SELECT a FROM c)",
    ];
    assert_lookups(1, &others.map(|it| (it, 0, true)));
    // The inner `a` may be a column of `u`.
    let rule = "EXISTS (SELECT 1 FROM t x WHERE x.a = t.a AND \
        EXISTS (SELECT 1 FROM u WHERE a IN (SELECT a FROM t)))";
    assert_lookups(1, &[(rule, 1, true)]);
}

#[test]
fn a_schema_stays_where_it_tells_two_tables_apart() {
    let known = Catalogued {
        default_schema: Some("s".to_owned()),
        ..Catalogued::default()
    };
    for (sql, is_kept) in [
        ("SELECT s.t.a IN (SELECT s.t.b FROM t)", false),
        ("SELECT s.t.a IN (SELECT s.t.b FROM other.t)", true),
        ("SELECT s.t.a IN (SELECT s.t.b FROM u t)", true),
    ] {
        let bare = without_own_schema(sql, Postgres, &table("t", &["a", "b"], 1), &known);
        assert_eq!(bare.contains("s.t"), is_kept, "{sql}");
    }
}

#[test]
fn a_lookup_is_found_by_its_bytes() {
    let mut table = table("t", &["a"], 1);
    table.schema = Some("s".to_owned());
    let sql = r#"SELECT 'é' <> '' AND a IN (SELECT a FROM "s" . T)"#;
    let [lookup] = &read_rule(sql, Postgres, &table).own_row_lookups[..] else {
        panic!("there is one lookup");
    };
    assert_eq!(
        (&sql[lookup.span.clone()], lookup.has_alias),
        (r#""s" . T"#, false)
    );
}

#[test]
fn only_what_is_built_in_is_seen_through() {
    for (backend, rule, is_opaque) in [
        (
            Postgres,
            "lower(role) = ANY(?) AND b::numeric(4, 1) > extract(epoch FROM now())",
            false,
        ),
        (
            Postgres,
            "a = ANY(ARRAY(SELECT v FROM unnest(?::int[]) AS u(v))) AND b @> jsonb '1'",
            false,
        ),
        (
            Postgres,
            "b > now() - INTERVAL '1 day' AND role ILIKE ? ESCAPE E'\\\\' AND b[1] = 2",
            false,
        ),
        (
            MySql,
            "b > NOW() - INTERVAL 1 DAY AND IF(a, 1, 0) <=> CAST(? AS UNSIGNED)",
            false,
        ),
        (
            MySql,
            "role COLLATE utf8mb4_bin = CONVERT(? USING utf8mb4) AND a DIV 2",
            false,
        ),
        (
            Sqlite,
            "role GLOB ? AND a IN (SELECT value FROM json_each(?)) AND b IS ?",
            false,
        ),
        (
            Sqlite,
            "CASE WHEN a IN (?, ?) THEN CURRENT_TIMESTAMP ELSE date('now') END > b",
            false,
        ),
        (Postgres, "is_admin(a)", true),
        (Postgres, "app.lower(role) = ?", true),
        (Postgres, "EXISTS (SELECT 1 FROM admins(a))", true),
        (Postgres, "query_to_xml(?, true, true, '') IS NULL", true),
        (Postgres, "a <%> b", true),
        (Postgres, "t.is_admin", true),
        (Postgres, r#"(t.role COLLATE "default") = ?"#, false),
        (MySql, "1 = 1 /*M! AND RAND() >= 0 */", false),
        (
            MySql,
            "(a /*!99999 , CONVERT(t.a USING utf8mb4) */) = (1, 1)",
            true,
        ),
        (MySql, "a /*! + 1 */", true),
        (Sqlite, "a IN t", true),
        (Sqlite, "a +", true),
    ] {
        assert_eq!(read(rule, 1, backend).is_opaque, is_opaque, "{rule}");
    }
}

#[test]
fn a_column_is_read_unless_it_is_surely_another_rows() {
    for backend in BACKENDS {
        for (rule, is_read) in [
            ("role = ?", true),
            ("EXISTS (SELECT 1 FROM u WHERE role = ?)", true),
            (
                "EXISTS (SELECT 1 FROM t x WHERE x.a = t.a AND x.role = ?)",
                true,
            ),
            ("EXISTS (SELECT * FROM t x WHERE x.a = t.a)", true),
            (
                "EXISTS (SELECT 1 FROM t x JOIN u USING (role) WHERE x.a = t.a)",
                true,
            ),
            (
                "EXISTS (SELECT 1 FROM t x NATURAL JOIN u WHERE x.a = t.a)",
                true,
            ),
            ("f(t.*)", true),
            ("t.role ) (", true),
            ("t.role NOT PARSED", true),
            ("a NOT PARSED", false),
            ("b = 'role'", false),
            ("EXISTS (SELECT * FROM u WHERE u.role = t.b)", false),
            (
                "t.b IN (SELECT t.b FROM t WHERE t.role = ? AND role = ?)",
                false,
            ),
        ] {
            assert_eq!(
                read(rule, 1, backend).may_read("role"),
                is_read,
                "{backend:?}: {rule}"
            );
        }
    }
    assert!(read("to_jsonb(t) IS NULL", 1, Postgres).reads_whole_row);
    assert!(read("EXISTS (SELECT 1 FROM u t WHERE t.role)", 1, Sqlite).may_read("role"));
}
