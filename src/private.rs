//! Files that hold patient data.

use std::fs::OpenOptions;

/// Options that create a file, if it is missing, for its owner alone.
pub fn owner_only() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.create(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}
