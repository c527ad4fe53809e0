//! Random rules that all three databases take, each beside the SQL that it should mean.

use serde_json::{Value, json};

#[derive(Clone, Copy, PartialEq)]
enum Type {
    Integer,
    Fraction,
    Text,
    Padded,
    Label,
    Date,
    Moment,
    Boolean,
    Uuid,
}

type Columns = &'static [(&'static str, Type)];

/// Both tables have `id`, `status` and `mark`, and `mark` has another type in each.
const DOCS: Columns = &[
    ("id", Type::Integer),
    ("owner", Type::Integer),
    ("status", Type::Label),
    ("title", Type::Text),
    ("code", Type::Padded),
    ("mark", Type::Date),
    ("seen", Type::Moment),
    ("price", Type::Fraction),
    ("public", Type::Boolean),
    ("token", Type::Uuid),
];
const PEOPLE: Columns = &[
    ("id", Type::Integer),
    ("boss", Type::Integer),
    ("status", Type::Label),
    ("mark", Type::Text),
    ("date", Type::Date),
];

const UUIDS: [&str; 3] = [
    "'aaaaaaaa-aaaa-aaaa-aaaa-aaaaaaaaaaaa'",
    "'0b0e4d2c-1111-4222-8333-444455556666'",
    "'0B0E4D2C-1111-4222-8333-444455556666'",
];

impl Type {
    /// What the tables hold.
    fn stored(self) -> &'static [&'static str] {
        match self {
            Self::Integer => &["1", "2", "3", "4"],
            Self::Fraction => &["1.5", "2", "0.1", "-3.25"],
            Self::Text => &[
                "'ann'",
                "'Ann'",
                "'it''s'",
                "'a_n'",
                "'2'",
                "'2026-02-01'",
                "'é'",
                "''",
            ],
            Self::Padded => &["'ab'", "'abcd'"],
            Self::Label => &["'open'", "'draft'", "'locked'"],
            Self::Date => &["'2020-01-01'", "'2026-02-01'", "'2999-12-31'"],
            Self::Moment => &["'2020-01-01 00:00:00'", "'2999-02-01 09:30:00'"],
            Self::Boolean => &["TRUE", "FALSE"],
            Self::Uuid => &UUIDS[..2],
        }
    }

    /// What else a rule compares it with.
    fn others(self) -> &'static [&'static str] {
        match self {
            Self::Integer => &[
                "'2'", "'03'", "-1", "2.5", "2.0", "1e0", ":id", ":id", ":gone",
            ],
            Self::Fraction => &["'1.5'", "'1.504'", "1.50", ".1", "15e-1", ":id"],
            Self::Text => &[
                "'longer than the column'",
                "'ann '",
                r"'a\_n'",
                r"'\ann'",
                ":name",
            ],
            Self::Padded => &["'ab '", "'abcde'", "'AB'"],
            Self::Label => &["'open'"],
            Self::Date => &[
                "'2026-2-1'",
                "'20260201'",
                "CURRENT_DATE",
                "CURRENT_TIMESTAMP",
            ],
            Self::Moment => &[MIDNIGHT, WITH_A_T, "CURRENT_TIMESTAMP"],
            Self::Boolean => &["'1'", "'0'", ":admin"],
            Self::Uuid => &UUIDS[2..],
        }
    }
}

/// The comment tells it from the same text as a date.
const MIDNIGHT: &str = "'2020-01-01' /* midnight */";
const WITH_A_T: &str = "'2999-02-01T09:30:00'";

/// SQL with each time spelt as it is stored, since SQLite by itself compares them as text.
pub fn with_times_as_stored(sql: &str) -> String {
    let sql = sql.replace(MIDNIGHT, "'2020-01-01 00:00:00'");
    sql.replace(WITH_A_T, "'2999-02-01 09:30:00'")
}

/// `gone` is missing.
pub fn values() -> Value {
    json!({"id": 2, "name": "it's", "admin": true, "teams": [1, 3], "tags": []})
}

/// A rule with [`values`] typed into it.
pub fn typed_in(rule: &str) -> String {
    let values = [
        (":id", "2"),
        (":name", "'it''s'"),
        (":admin", "TRUE"),
        (":teams", "1, 3"),
    ];
    let rule = rule.replace(":gone IS", "NULL IS");
    values
        .iter()
        .fold(rule, |rule, (name, value)| rule.replace(name, value))
}

pub struct Generator {
    state: u64,
    /// The tables in reach, by level, each under its name.
    scope: Vec<Vec<(&'static str, Columns)>>,
}

/// A rule, and the same with each test that uses the missing value replaced by an unknown.
pub struct Rule(pub String, pub String);

impl Generator {
    pub fn new(state: u64) -> Self {
        let scope = vec![vec![("docs", DOCS)]];
        Self { state, scope }
    }

    fn below(&mut self, bound: usize) -> usize {
        self.state = self
            .state
            .wrapping_mul(6364136223846793005)
            .wrapping_add(1442695040888963407);
        (self.state >> 33) as usize % bound
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// The statements that fill both tables. About one cell in five is NULL.
    pub fn rows(&mut self) -> String {
        let mut statements = Vec::new();
        for (table, columns, count) in [("docs", DOCS, 14), ("people", PEOPLE, 5)] {
            for id in 1..=count {
                let cells = columns[1..].iter().map(|(_, kind)| match self.below(5) {
                    0 => "NULL",
                    _ => self.pick(kind.stored()),
                });
                let cells = Vec::from_iter(cells).join(", ");
                statements.push(format!("INSERT INTO {table} VALUES ({id}, {cells})"));
            }
        }
        statements.join(";")
    }

    pub fn rule(&mut self, depth: usize) -> Rule {
        match self.below(if depth == 0 { 1 } else { 5 }) {
            0 | 1 => {
                let test = self.test(depth);
                let is_unknown = test.replace(":gone IS", "").contains(":gone");
                Rule(
                    test.clone(),
                    if is_unknown { "NULL = 1".into() } else { test },
                )
            }
            2 => {
                let (open, close) = self.pick(&[("NOT ", ""), ("NOT (", ")"), ("(", ")")]);
                let Rule(rule, meant) = self.rule(depth - 1);
                Rule(
                    format!("{open}{rule}{close}"),
                    format!("{open}{meant}{close}"),
                )
            }
            _ => {
                let joint = self.pick(&[" AND ", " OR ", " or\n", " /* and */ AND "]);
                let (left, right) = (self.rule(depth - 1), self.rule(depth - 1));
                Rule([left.0, right.0].join(joint), [left.1, right.1].join(joint))
            }
        }
    }

    fn test(&mut self, depth: usize) -> String {
        let (column, kind) = self.column();
        let not = self.pick(&["", "", "NOT "]);
        let op = self.pick(&["=", "=", "<>", "!=", "<", "<=", ">", ">="]);
        match self.below(if depth == 0 { 9 } else { 16 }) {
            0 => format!("{} {op} {column}", self.operand(kind)),
            1 => format!(
                "{} IS {not}NULL",
                self.pick(&[&*column, &column, ":gone", ":id"])
            ),
            2 => format!(
                "{column} {not}BETWEEN {} AND {}",
                self.operand(kind),
                self.operand(kind)
            ),
            3 if kind == Type::Integer => format!("{column} {not}IN (:teams, 4)"),
            3 | 4 => format!(
                "{column} {not}IN ({}, {})",
                self.member(kind),
                self.member(kind)
            ),
            5 if matches!(kind, Type::Text | Type::Padded) => {
                let patterns = [
                    "'a%'",
                    "'_nn'",
                    r"'a\_n'",
                    "'a!_n' ESCAPE '!'",
                    "'%''%'",
                    ":name",
                ];
                format!("{column} {not}LIKE {}", self.pick(&patterns))
            }
            5 | 6 if kind == Type::Boolean => self.pick(&[&*column, ":admin", "FALSE"]).to_owned(),
            6 if kind == Type::Integer => {
                format!(
                    "{} {op} {}",
                    self.pick(kind.stored()),
                    self.pick(&[":id", "'2'", "2.5"])
                )
            }
            9..=11 => {
                let left = match self.below(3) {
                    0 => self.pick(kind.stored()).to_owned(),
                    _ => column,
                };
                let (from, item) = self.subquery(depth, kind);
                match item {
                    Some(item) => format!("{left} {not}IN (SELECT {item} {from})"),
                    None => format!("{not}EXISTS (SELECT * {from})"),
                }
            }
            12.. => format!("{not}EXISTS (SELECT 1 {})", self.subquery(depth, kind).0),
            _ => format!("{column} {op} {}", self.operand(kind)),
        }
    }

    /// From FROM on, and a column of that type to select.
    fn subquery(&mut self, depth: usize, kind: Type) -> (String, Option<String>) {
        let (written, name, columns) = self.pick(&[
            ("people", "people", PEOPLE),
            ("people p", "p", PEOPLE),
            ("docs", "docs", DOCS),
            ("docs AS d", "d", DOCS),
        ]);
        self.scope.push(vec![(name, columns)]);
        let mut from = format!("FROM {written}");
        if self.below(3) == 0 {
            self.scope.last_mut().unwrap().push(("q", PEOPLE));
            from += &match self.pick(&[",", " CROSS JOIN", " JOIN", " LEFT JOIN", " RIGHT JOIN"]) {
                joint @ ("," | " CROSS JOIN") => format!("{joint} people q"),
                joint => {
                    format!("{joint} people q ON q.boss = {name}.id AND q.date > '2020-01-01'")
                }
            };
        }
        if self.below(6) > 0 {
            from += &format!(" WHERE {}", self.rule(depth - 1).0);
        }
        let item = self.column_of(kind);
        self.scope.pop();
        (from, item)
    }

    /// A column in reach, qualified or not, and the type of what that name resolves to.
    fn column(&mut self) -> (String, Type) {
        let tables = self.scope.concat();
        let (table, _) = self.pick(&tables);
        let (_, columns) = *tables.iter().rfind(|(name, _)| *name == table).unwrap();
        let (name, kind) = self.pick(columns);
        let written = if self.below(8) == 0 {
            name.to_uppercase()
        } else {
            name.to_owned()
        };
        let having = self.scope.iter().rev().map(|level| {
            let columns = level.iter().flat_map(|(_, columns)| columns.iter());
            Vec::from_iter(columns.filter(|it| it.0 == name).map(|it| it.1))
        });
        let nearest = { having }.find(|kinds| !kinds.is_empty()).unwrap();
        match nearest[..] {
            [resolved] if self.below(3) > 0 => (written, resolved),
            _ => (format!("{table}.{written}"), kind),
        }
    }

    fn column_of(&mut self, kind: Type) -> Option<String> {
        (0..12)
            .map(|_| self.column())
            .find(|it| it.1 == kind)
            .map(|it| it.0)
    }

    fn operand(&mut self, kind: Type) -> String {
        match self.below(4) {
            0 if let Some(column) = self.column_of(kind) => column,
            _ => self.member(kind),
        }
    }

    fn member(&mut self, kind: Type) -> String {
        match self.below(15) {
            0 => "NULL",
            1..8 => self.pick(kind.stored()),
            _ => self.pick(kind.others()),
        }
        .to_owned()
    }
}
