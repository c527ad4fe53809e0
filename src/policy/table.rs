//! What rowgate knows about the table behind a resource.

use std::{
    fmt,
    sync::{Arc, OnceLock},
};

use sea_orm::Value;
use sea_orm::sea_query::{ArrayType, ColumnType, DynIden, Expr, IntoTableRef, TableRef};
use serde_json::Value as Json;

/// A table, by names and types alone, whether an entity or a database's catalogue described it.
#[derive(Debug, Clone)]
pub(crate) struct Table {
    pub(crate) schema: Option<String>,
    pub(crate) name: String,
    /// The name again. An entity's is static, and so goes into statements without being copied.
    pub(crate) iden: DynIden,
    /// Empty where only the table's name is known, which is enough for a filter but not a query.
    pub(crate) columns: Vec<Column>,
    /// The primary key, as positions in `columns`.
    pub(crate) key: Vec<usize>,
    /// Learnt from a sample model: a made-up one at build, or else the first that is read.
    pub(crate) serial_keys: OnceLock<Sent>,
}

/// How a model is serialized, column by column.
pub(crate) type Sent = Arc<[SentAs]>;

/// How a model serializes one cell, and what can take the cell's place where it is hidden.
#[derive(Debug, Clone, Default)]
pub(crate) struct SentAs {
    /// The keys down to its value. Empty if it is never sent, or has no key of its own.
    pub(crate) path: Vec<String>,
    pub(crate) footprint: Footprint,
    pub(crate) fidelity: Fidelity,
    /// Whether its key is one that the serializer made of this cell, and no name of its field.
    pub(crate) is_made: bool,
    /// NULL, if its type takes that.
    pub(crate) null: Option<Value>,
    /// Up to two made-up values that its type takes.
    pub(crate) stand_ins: Vec<Value>,
}

/// Where in a model's output a cell was seen.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Footprint {
    /// Under one top-level key at most, which holds no other cell.
    OwnKey,
    /// Under one top-level key, with other cells.
    SharedKey,
    #[default]
    Anywhere,
}

/// How much of a cell its serializer sends.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Fidelity {
    Verbatim,
    /// In another form, or in a way that cannot be vouched for.
    Changed,
    /// Not at all, or so that different values look the same.
    #[default]
    Redacted,
}

impl SentAs {
    /// Its top-level key.
    pub(crate) fn key(&self) -> Option<&str> {
        self.path.first().map(String::as_str)
    }
}

/// A [`JsonType`](crate::attributes::JsonType) for the column of a name.
type Retype = fn(&str, &Json) -> Result<Json, String>;

type Cast = Arc<dyn Fn(Expr) -> Expr + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Column {
    pub(crate) name: String,
    pub(crate) iden: DynIden,
    /// What a pattern may call it: its own name, then its serde names.
    pub(crate) names: Vec<String>,
    pub(crate) sql_type: ColumnType,
    /// The variant of `Value` that the column's Rust type converts to.
    pub(crate) value_type: ArrayType,
    pub(crate) nullable: bool,
    /// For an enum, each variant as the model serializes it and as it is stored.
    pub(crate) spellings: Vec<(String, String)>,
    /// For a column of an entity, sea-orm's blank value of its type, and its `default_value`.
    pub(crate) defaults: Vec<Value>,
    /// For a column of an entity that can hold JSON.
    pub(crate) retype: Option<Retype>,
    /// The cast on the way out of the database, such as from an enum to text.
    pub(crate) select_as: Cast,
    /// The cast on the way in.
    pub(crate) save_as: Cast,
}

impl Table {
    pub(crate) fn iden(&self) -> DynIden {
        self.iden.clone()
    }

    pub(crate) fn table_ref(&self) -> TableRef {
        match &self.schema {
            Some(schema) => (schema.clone(), self.iden()).into_table_ref(),
            None => self.iden().into_table_ref(),
        }
    }

    /// `table.column`.
    pub(crate) fn qualified(&self, column: &Column) -> Expr {
        Expr::col((self.iden(), column.iden()))
    }

    pub(crate) fn key_columns(&self) -> impl Iterator<Item = &Column> + Clone {
        self.key.iter().filter_map(|&at| self.columns.get(at))
    }

    /// A key that the serializer makes of one column is a name of that column, unless it is declared
    /// as computed. This is the table in which such a `key` is not, if it has one.
    pub(crate) fn with_computed(&self, key: &str) -> Option<Self> {
        let mut sent = self.serial_keys.get()?.to_vec();
        let at = (sent.iter()).position(|it| it.is_made && it.key() == Some(key))?;
        sent[at].path.clear();
        sent[at].fidelity = Fidelity::Redacted;
        let mut table = self.clone();
        table.columns.get_mut(at)?.names.retain(|it| it != key);
        table.serial_keys = OnceLock::from(Sent::from(sent));
        Some(table)
    }

    pub(crate) fn position(&self, column: &str) -> Option<usize> {
        self.columns.iter().position(|known| known.name == column)
    }
}

impl Column {
    pub(crate) fn iden(&self) -> DynIden {
        self.iden.clone()
    }

    /// Whether a pattern can reach inside its values.
    pub(crate) fn has_parts(&self) -> bool {
        matches!(self.value_type, ArrayType::Json)
            || matches!(
                self.sql_type,
                ColumnType::Json | ColumnType::JsonBinary | ColumnType::Custom(_)
            )
    }

    /// A value of the column's Rust type, bound and cast for comparing with it or storing in it.
    pub(crate) fn bind(&self, value: Value) -> Expr {
        (self.save_as)(Expr::Value(value))
    }
}

impl fmt::Debug for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {:?}", self.name, self.sql_type)
    }
}
