use vast_cluster::{LocalCluster, LocalOptions};
use vast_ndn::gateway::{Gateway, Settings, Side};

use super::*;
use crate::game::{Input, Status, TICK};

const PATIENCE: Duration = Duration::from_secs(120);

/// Ann is on QUIC and bob on NDN, in a world so small that they are always in range.
async fn duel() -> ([Game; 2], Gateway, LocalCluster) {
    let cluster = LocalCluster::start(LocalOptions::default()).unwrap();
    let (ticket, side) =
        (cluster.ticket("*").to_string(), Side::Listen("tcp://:0".parse().unwrap()));
    let mut settings = Settings::new(&ticket, "/vast", side);
    settings.trust = Some(Trust::any());
    let gateway = Gateway::start(settings).unwrap();
    let player = async |name: &str, flag: &str, value: &str, at| {
        let args = Args::parse_from(["shooter", "--name", name, flag, value]);
        Game::join(connect(&args, name, at).await.unwrap(), 40.0).await.unwrap()
    };
    let ann = player("ann", "--ticket", &ticket, (5.0, 20.0)).await;
    let bob = player("bob", "--ndn", &gateway.uri().to_string(), (35.0, 20.0)).await;
    ([ann, bob], gateway, cluster)
}

/// Plays until `decide` gives no more input.
async fn play(games: &mut [Game; 2], mut decide: impl FnMut(&[Game; 2]) -> Option<[Input; 2]>) {
    let (mut ticks, started) = (tokio::time::interval(TICK), std::time::Instant::now());
    while let Some(inputs) = decide(games) {
        assert!(started.elapsed() < PATIENCE, "it never came to be");
        ticks.tick().await;
        for (game, input) in games.iter_mut().zip(inputs) {
            while let Some(event) = game.client.poll() {
                game.handle(event).unwrap();
            }
            game.tick(input).unwrap();
        }
    }
}

#[tokio::test]
async fn a_bot_on_quic_and_a_bot_on_ndn_see_and_damage_each_other() {
    let (mut games, _gateway, _cluster) = duel().await;
    let mut bots = [1, 2].map(|seed| Bot::new(SmallRng::seed_from_u64(seed)));
    let sees_hurt = |game: &Game, name| {
        let status = game.client.object(name).map(|it| it.typed::<Status>().unwrap());
        status.is_some_and(|status| status.health < 5 || status.deaths > 0)
    };
    play(&mut games, |[ann, bob]| {
        let is_done = sees_hurt(ann, "bob/status") && sees_hurt(bob, "ann/status");
        (!is_done).then(|| [bots[0].decide(ann), bots[1].decide(bob)])
    })
    .await;
}

#[tokio::test]
async fn a_block_built_on_ndn_is_shot_down_from_quic() {
    let (mut games, _gateway, _cluster) = duel().await;
    let sees_block = |game: &Game| game.client.object("bob/blocks/1").is_some();
    games[1].tick(Input { build: Some((-1.0, 0.0)), ..Input::default() }).unwrap();
    play(&mut games, |[ann, _]| (!sees_block(ann)).then(Default::default)).await;
    let fire = Input { shoot: Some((1.0, 0.0)), ..Input::default() };
    play(&mut games, |[ann, _]| sees_block(ann).then_some([fire, Input::default()])).await;
    assert!(games[1].blocks.is_empty() && games[0].status.ammo < 10);
}
