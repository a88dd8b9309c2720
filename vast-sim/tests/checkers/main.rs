//! Every checker can fail: each test spoils the record of a sound run in one way.

mod fairness;
mod faults;
mod messages;
mod oracles;
mod order;
mod raw;
mod sound;
mod views;
