//! What needs a dialler that the public constructors refuse to build.

use quinn_proto::crypto::rustls::QuicClientConfig;
use quinn_proto::{ClientConfig, ServerConfig};

use super::*;
use crate::tls::{ALPN_SERVER, provider};
use crate::{Issuer, Keys};

struct Uncertified(ClientConfig);

impl Credentials for Uncertified {
    fn dialling(&self, _: Protocol) -> Option<ClientConfig> {
        Some(self.0.clone())
    }

    fn accepting(&self) -> Option<Arc<ServerConfig>> {
        None
    }
}

#[derive(Default)]
struct Inputs(Vec<Input>);

impl Node for Inputs {
    fn handle(&mut self, _: Time, input: Input, _: &mut dyn Net) {
        self.0.push(input);
    }

    fn turn(&mut self, _: Time, _: &mut dyn Net) {}

    fn deadline(&self) -> Option<Time> {
        None
    }
}

#[test]
fn the_server_protocol_is_refused_without_a_certificate() {
    let (issuer, identity) = Issuer::generate().unwrap();
    let mut tls = rustls::ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .unwrap()
        .with_root_certificates(issuer.trust().roots.clone())
        .with_no_client_auth();
    tls.alpn_protocols = vec![ALPN_SERVER.to_vec()];
    let config = ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls).unwrap()));
    let mut client = Driver::new(Arc::new(Uncertified(config)), Guards::default()).unwrap();
    let keys = Keys::new(identity).unwrap();
    let mut server = Driver::server(&"127.0.0.1:0".into(), keys, Guards::default()).unwrap();
    let conn = client.dial(&server.local_address().unwrap().into(), Protocol::Server);
    client.write(conn, b"hello");

    let (mut client_saw, mut server_saw) = (Inputs::default(), Inputs::default());
    while server_saw.0.is_empty() && client.connections() > 0 {
        client.wait(Some(client.now() + TICK));
        client.pump(&mut client_saw);
        server.pump(&mut server_saw);
    }
    assert!(server_saw.0.is_empty(), "{:?}", server_saw.0);
    assert!(format!("{:?}", client_saw.0).contains("needs the cluster's certificate"));
}
