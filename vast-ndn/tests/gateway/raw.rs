//! A consumer that speaks raw bytes.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::{Gateway, PATIENCE};

const DATA: u8 = 6;

pub(crate) struct Raw(pub(crate) TcpStream);

fn element(kind: u8, value: &[u8]) -> Vec<u8> {
    [&[kind, value.len() as u8], value].concat()
}

pub(crate) fn contains(bytes: &[u8], text: &str) -> bool {
    bytes.windows(text.len()).any(|part| part == text.as_bytes())
}

impl Raw {
    pub(crate) fn new(gateway: &Gateway) -> Self {
        let stream = TcpStream::connect(&gateway.uri().to_string()["tcp://".len()..]).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(stream)
    }

    pub(crate) fn ask(&mut self, path: &str, lifetime_millis: u16) {
        self.express(path, &[], lifetime_millis);
    }

    pub(crate) fn ask_segment(&mut self, path: &str, number: u8, lifetime_millis: u16) {
        self.express(path, &element(50, &[number]), lifetime_millis);
    }

    fn express(&mut self, path: &str, last: &[u8], lifetime_millis: u16) {
        let path = format!("com/example/default/{path}");
        let name: Vec<u8> = path.split('/').flat_map(|part| element(8, part.as_bytes())).collect();
        let (nonce, lifetime) = (rand::random::<[u8; 4]>(), lifetime_millis.to_be_bytes());
        let name = element(7, &[&name, last].concat());
        let body = [name, element(33, &[]), element(10, &nonce), element(12, &lifetime)];
        self.0.write_all(&element(5, &body.concat())).unwrap();
    }

    /// The next packet, which must be Data.
    pub(crate) fn data(&mut self) -> Vec<u8> {
        let mut read = |count: usize| {
            let mut bytes = vec![0; count];
            self.0.read_exact(&mut bytes).unwrap();
            bytes
        };
        assert_eq!(read(1), [DATA]);
        let length = match read(1)[0] {
            253 => u16::from_be_bytes(read(2).try_into().unwrap()),
            short => short.into(),
        };
        read(length.into())
    }

    pub(crate) fn hears(&mut self, content: &str) -> bool {
        contains(&self.data(), content)
    }
}
