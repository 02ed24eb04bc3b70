//! What ties lines of the log together.

/// An id for the lines that one cause leads to.
pub fn new_correlation() -> String {
    uuid::Uuid::new_v4().simple().to_string()
}
