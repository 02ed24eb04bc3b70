//! One way to take a mutex.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Goes on after a holder's panic, so that one failed task does not take the others with it.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
