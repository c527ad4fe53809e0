//! Remembers readings by their text, so that a statement is parsed once and not on every request.

use std::{
    collections::HashMap,
    mem,
    sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError},
};

use sea_orm::DbBackend;

use super::Reading;

/// Roughly what one generation may hold. There are two for each kind of database in use.
const GENERATION_BYTES: usize = 4 << 20;
/// Roughly what a token costs, with its share of the names.
const TOKEN_BYTES: usize = 128;

/// When the young generation is full it replaces the old one, so what is still in use survives.
#[derive(Default)]
struct Memory {
    young: HashMap<Arc<str>, Arc<Reading>>,
    old: HashMap<Arc<str>, Arc<Reading>>,
    young_bytes: usize,
}

impl Memory {
    fn of(backend: DbBackend) -> MutexGuard<'static, Self> {
        static ALL: LazyLock<[Mutex<Memory>; 3]> = LazyLock::new(Default::default);
        let memory = match backend {
            DbBackend::Postgres => &ALL[0],
            DbBackend::MySql => &ALL[1],
            _ => &ALL[2],
        };
        memory.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn recall(&mut self, sql: &str) -> Option<Arc<Reading>> {
        if let Some(reading) = self.young.get(sql) {
            return Some(Arc::clone(reading));
        }
        let (sql, reading) = self.old.remove_entry(sql)?;
        self.keep(sql, &reading);
        Some(reading)
    }

    fn keep(&mut self, sql: Arc<str>, reading: &Arc<Reading>) {
        let bytes = size_of::<Reading>() + 3 * sql.len() + TOKEN_BYTES * reading.tokens.len();
        // One huge statement would push out all the ordinary ones.
        if bytes > GENERATION_BYTES / 4 {
            return;
        }
        if self.young_bytes + bytes > GENERATION_BYTES {
            self.old = mem::take(&mut self.young);
            self.young_bytes = 0;
        }
        self.young_bytes += bytes;
        self.young.insert(sql, Arc::clone(reading));
    }
}

/// What the text says, as the database would understand it.
pub(super) fn read(sql: &str, backend: DbBackend) -> Arc<Reading> {
    let known = Memory::of(backend).recall(sql);
    known.unwrap_or_else(|| {
        let reading = Arc::new(Reading::new(sql, backend));
        Memory::of(backend).keep(sql.into(), &reading);
        reading
    })
}
