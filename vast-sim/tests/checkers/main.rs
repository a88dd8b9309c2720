//! Every checker can fail: each test spoils the record of a sound run in one way.

mod faults;
mod messages;
mod oracles;
mod raw;
mod sound;
mod views;
