//! Several lines of treatment for one patient.

use crate::support::treatment::*;
use crate::support::*;

const FIRST: &str = "2026-01-05,2026-02-15,";
const SECOND: &str = "2026-03-01,,";

#[test]
fn each_line_has_its_own_baseline_and_between_them_no_episode_opens() {
    // ALT of 250 is over 5 times the limit, grade 3; and 2.5 times an abnormal baseline of 100, grade 1.
    let course = [alt(4, "20"), alt(20, "250"), alt(30, "20"), alt(50, "250"), alt(59, "100"), alt(70, "250")];
    let ward = Ward::new(&[SECOND, FIRST], &course);
    assert_eq!(ward.episodes(), ["01-20 01-30 3", "03-11 - 1"]);
    assert_eq!(ward.list("--emit alerts", "time grade"), ["01-20 3", "02-19 3", "03-11 3"]);
    assert_eq!(Ward::new(&[FIRST], &course).episodes(), ["01-20 01-30 3"]);
}

#[test]
fn a_grade_that_a_line_begins_with_is_no_event_of_that_line() {
    let course = [(4, "200"), (55, "60"), (65, "60"), (70, "40")].map(|(day, value)| taken(day, platelets(value)));
    assert_eq!(Ward::new(&[FIRST, SECOND], &course).episodes(), ["03-11 - 3"]);
}

#[test]
fn an_open_episode_runs_on_against_the_baseline_of_its_own_line() {
    // Against the second line's baseline of 150, an ALT of 160 is grade 0.
    let course = [alt(4, "20"), alt(40, "150"), alt(70, "160"), alt(80, "30"), alt(90, "300")];
    assert_eq!(Ward::new(&[FIRST, SECOND], &course).episodes(), ["02-09 03-21 2", "03-31 - 1"]);
    let weights = [(4, "70"), (40, "61"), (70, "61")].map(|(day, kg)| taken(day, lab("29463-7", kg, "kg")));
    assert_eq!(Ward::new(&[FIRST, SECOND], &weights).episodes(), ["02-09 - 2"]);
}

#[test]
fn weight_that_was_lost_between_lines_excuses_no_further_loss() {
    let weights = [(4, "70"), (55, "61"), (70, "57")].map(|(day, kg)| taken(day, lab("29463-7", kg, "kg")));
    assert_eq!(Ward::new(&[FIRST, SECOND], &weights).episodes(), ["03-11 - 1"]);
}

#[test]
fn lines_that_overlap_are_refused_but_a_new_regimen_ends_the_one_before() {
    for lines in [
        [FIRST, "2026-02-14,,"],
        ["2026-01-05,,A", "2026-03-01,,A"],
        ["2026-01-05,,A", "2026-01-05,,B"],
        [FIRST, ",,B"],
    ] {
        let message = Ward::new(&lines, &[]).run("grade").message();
        assert!(
            message.contains("roster.csv:3: Patient/p is on an earlier line whose treatment overlaps"),
            "{message}"
        );
    }
    let course = [alt(4, "20"), alt(70, "250")];
    assert_eq!(Ward::new(&["2026-01-05,,A", "2026-03-01,,B"], &course).episodes(), ["03-11 - 3"]);
}

#[test]
fn what_is_found_on_the_morning_of_the_next_line_is_an_event_of_a_line_that_ended_the_day_before() {
    let course = [alt(4, "20"), alt(60, "130"), alt(80, "300")];
    assert_eq!(Ward::new(&["2026-01-05,2026-02-28,", SECOND], &course).episodes(), ["03-01 - 3"]);
}
