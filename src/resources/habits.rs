//! The few things that we do by a server's name, since no one behaviour is right on every server.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Habit {
    /// It notifies of a deletion only where the Subscription has HAPI's extension.
    WantsHapisExtension,
    /// The same with Medplum's, which also has it sign what it sends.
    WantsMedplumsExtensions,
    /// It never activates a Subscription itself. Another server might take `active` from us, and yet not fire.
    KeepsSubscriptionStatus,
    /// It lists transactions, and by default runs one as a batch.
    RunsTransactionsAsBatches,
}

/// By a part of the name in a CapabilityStatement's `software`.
const TABLE: [(&str, &[Habit]); 2] = [
    ("hapi", &[Habit::WantsHapisExtension]),
    ("medplum", &[Habit::WantsMedplumsExtensions, Habit::KeepsSubscriptionStatus, Habit::RunsTransactionsAsBatches]),
];

impl Habit {
    pub fn of(software: &str) -> &'static [Self] {
        let software = software.to_lowercase();
        TABLE.iter().find(|(name, _)| software.contains(name)).map_or(&[], |(_, habits)| habits)
    }
}
