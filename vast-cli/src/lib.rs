//! The vast command: servers, client and load tester.
