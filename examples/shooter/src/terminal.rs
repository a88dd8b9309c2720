//! The keys and the screen.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use anyhow::ensure;
use crossterm::event::{self, KeyCode, KeyEvent, KeyEventKind, KeyModifiers};
use crossterm::{cursor, execute, queue, style, terminal};
use vast_client::Point;

use crate::game::{Block, Game, Heading, Input, Status, TICK};

/// World units in one character, which is about twice as high as wide.
const CELL: (f64, f64) = (2.0, 4.0);
const HELP: &str = "wasd/arrows walk, x stop, space shoot, b build, q quit";

/// Gives the terminal back however the game ends.
struct Screen;

impl Drop for Screen {
    fn drop(&mut self) {
        _ = execute!(io::stdout(), cursor::Show, terminal::LeaveAlternateScreen);
        _ = terminal::disable_raw_mode();
    }
}

pub(crate) async fn play(mut game: Game) -> anyhow::Result<()> {
    ensure!(io::stdout().is_terminal(), "playing needs a terminal; --bots N needs none");
    terminal::enable_raw_mode()?;
    let screen = Screen;
    execute!(io::stdout(), terminal::EnterAlternateScreen, cursor::Hide)?;
    let (mut ticks, mut walk, mut facing) = (tokio::time::interval(TICK), (0.0, 0.0), (1.0, 0.0));
    loop {
        tokio::select! {
            Some(event) = game.client.next() => game.handle(event)?,
            _ = ticks.tick() => {
                let Some(input) = read_keys(walk, &mut facing)? else { break };
                walk = input.walk;
                game.tick(input)?;
                draw(&game)?;
            }
        }
    }
    drop(screen);
    Ok(game.client.leave().await?)
}

/// `None` to quit. Terminals do not report a key's release, so the player walks on until stopped.
fn read_keys(walk: Heading, facing: &mut Heading) -> io::Result<Option<Input>> {
    let mut input = Input { walk, ..Input::default() };
    while event::poll(Duration::ZERO)? {
        let event::Event::Key(KeyEvent { code, modifiers, kind: KeyEventKind::Press, .. }) =
            event::read()?
        else {
            continue;
        };
        match code {
            KeyCode::Char('c') if modifiers == KeyModifiers::CONTROL => return Ok(None),
            KeyCode::Char('q') | KeyCode::Esc => return Ok(None),
            KeyCode::Char('w') | KeyCode::Up => input.walk = (0.0, -1.0),
            KeyCode::Char('s') | KeyCode::Down => input.walk = (0.0, 1.0),
            KeyCode::Char('a') | KeyCode::Left => input.walk = (-1.0, 0.0),
            KeyCode::Char('d') | KeyCode::Right => input.walk = (1.0, 0.0),
            KeyCode::Char('x') => input.walk = (0.0, 0.0),
            KeyCode::Char(' ') => input.shoot = Some(*facing),
            KeyCode::Char('b') => input.build = Some(*facing),
            _ => {}
        }
        if input.walk != (0.0, 0.0) {
            *facing = input.walk;
        }
    }
    Ok(Some(input))
}

fn draw(game: &Game) -> io::Result<()> {
    let (width, height) =
        terminal::size().map(|(w, h)| (usize::from(w), usize::from(h.saturating_sub(1))))?;
    let (here, now) = (game.client.position(), game.client.time());
    let corner = (here.x() - (width / 2) as f64 * CELL.0, here.y() - (height / 2) as f64 * CELL.1);
    let ground = |column: usize, row: usize| {
        let (x, y) = (corner.0 + column as f64 * CELL.0, corner.1 + row as f64 * CELL.1);
        let is_inside = [x, y].iter().all(|it| (-CELL.0..game.world_side + CELL.0).contains(it));
        let is_mark = x.rem_euclid(20.0) < CELL.0 && y.rem_euclid(20.0) < CELL.1;
        if !is_inside {
            '~'
        } else if is_mark {
            '.'
        } else {
            ' '
        }
    };
    let mut rows: Vec<Vec<char>> =
        (0..height).map(|row| (0..width).map(|it| ground(it, row)).collect()).collect();
    let mut write = |at: Point, text: &str| {
        let (column, row) =
            (((at.x() - corner.0) / CELL.0).round(), ((at.y() - corner.1) / CELL.1).round());
        if let Some(row) = rows.get_mut(row as usize).filter(|_| row >= 0.0 && column >= 0.0) {
            row.iter_mut()
                .skip(column as usize)
                .zip(text.chars())
                .for_each(|(cell, it)| *cell = it);
        }
    };
    let brick = |block: &Block| ["-", "-", "=", "#"][block.health.min(3) as usize];
    for object in game.client.objects() {
        if let Ok(Status { health, .. }) = object.typed() {
            write(object.smoothed_at(now), &format!("& {} {health}", object.name().owner()));
        } else if let Ok(block) = object.typed() {
            write(object.position(), brick(&block));
        }
    }
    game.blocks.iter().for_each(|(_, at, block)| write(*at, brick(block)));
    game.shots.iter().for_each(|shot| write(shot.position(), "*"));
    write(here, "@");

    let Status { health, ammo, deaths } = game.status;
    rows.push(
        format!("health {health}  ammo {ammo:<2} deaths {deaths}  {HELP:width$}")
            .chars()
            .take(width.saturating_sub(1))
            .collect(),
    );
    let mut frame = Vec::new();
    for (index, row) in (0..).zip(rows) {
        queue!(frame, cursor::MoveTo(0, index), style::Print(String::from_iter(row)))?;
    }
    io::stdout().write_all(&frame)?;
    io::stdout().flush()
}
