"""Runs scripts/imports on small made-up workspaces: `python3 -m unittest discover scripts/tests`."""

import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

SCRIPT = Path(__file__).resolve().parent.parent / "imports"
SDK = "bindings/web/src"


def run(files: dict[str, str], *paths: str, folder: str = "game/src") -> tuple[int, str]:
    """The exit status and output for a workspace with `files` in `folder`, which is left out of the output."""
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        tree = {"Cargo.toml": '[workspace]\nmembers = ["*"]', f"{Path(folder).parent}/Cargo.toml": ""}
        for name, text in (tree | {f"{folder}/{name}": text for name, text in files.items()}).items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text)
        command = [sys.executable, str(SCRIPT), "--root", ".", *paths]
        done = subprocess.run(command, cwd=root, check=False, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    return done.returncode, done.stdout.replace(f"{folder}/", "")


class Case(unittest.TestCase):
    def assert_fails(self, outcome: tuple[int, str], *phrases: str) -> None:
        self.assertEqual(outcome[0], 1, outcome[1])
        for phrase in phrases:
            self.assertIn(phrase, outcome[1])

    def assert_passes(self, outcome: tuple[int, str]) -> None:
        self.assertEqual(outcome, (0, ""))


def with_low(low: str) -> dict[str, str]:
    """A crate in which `high` imports `low`, so that any import the other way closes a circle."""
    return {
        "lib.rs": "mod high; mod low; pub use high::High; pub use high::Kind as Sort; pub use high::*;",
        "high.rs": "use crate::low::Low; pub struct High(Low); pub enum Kind { One } pub fn start() {} made_by_macro!(Made);",
        "low.rs": f"pub struct Low;\n{low}",
    }


class RustFiles(Case):
    def test_each_way_to_name_an_item_is_an_edge(self) -> None:
        for low in [
            "use crate::high::High;",
            "use super::high::High as Tall;",
            "use crate::{low::{self}, high::{Kind::{self, One}}};",
            "use crate::high::*;",
            "use crate::high::{self as up}; fn f() { up::start() }",
            "use crate::high; const F: fn() = high::start;",
            "use crate::High;",
            "use crate::Sort;",
            "use crate::start;",
            "use crate::*; fn f(_: High) {}",
            "use crate::high::Made;",
            "pub use crate::High; fn f(_: High) {}",
            "fn f() { crate::high::start() }",
            "fn f() { let _ = 0..super::high::start(); }",
            "fn f() { use crate::high; high::start() }",
            "fn f() { println!(\"{}\", '\"', crate::start(), '\"') }",
            "fn f<'a>(_: &'a crate::High, _: &'a u8) {}",
            "fn f(_: *const crate::High) {}",
            "mod inner { use super::super::high::High; }",
            "impl crate::High { fn f() {} }",
            "impl<T> From<T> for super::High {}",
            "macro_rules! m { () => { $crate::high::start() } }",
            "#[cfg(test)] mod tests {} use crate::High;",
            '#[cfg(any(test, feature = "fuzzing"))] use crate::High;',
            "#[cfg(not(test))] use crate::High;",
        ]:
            with self.subTest(low):
                self.assert_fails(run(with_low(low)), "2 files of game", "low.rs:2 -> high.rs", "high.rs:1 -> low.rs")

    def test_what_only_looks_like_an_import_is_none(self) -> None:
        for low in [
            "// use crate::High;",
            "/// See [`crate::High`].\nfn f() {}",
            "/* /* nested */ use crate::High; */",
            'const S: &str = "\\" crate::High";',
            'const S: &str = r#"" crate::High ""#;',
            "#[cfg(test)] mod tests { use crate::High; }",
            '#[cfg(all(test, feature = "x"))] #[allow(unused)] pub(crate) mod tests;',
            "#[cfg(test)] use crate::{High, Sort};",
            "pub use crate::High;",
            "pub(crate) use crate::{High, start}; enum E { High } fn f(start: u8) { Low.start() }",
            "use other_crate::high::High; fn f(_: High, _: ::high::High) {}",
            "pub(in crate::low) fn f() {}",
        ]:
            with self.subTest(low):
                self.assert_passes(run(with_low(low)))

    def test_lines_are_counted_through_comments_and_strings(self) -> None:
        self.assert_fails(run(with_low('/*\n*/ const S: &str = "\n";\nuse crate::{\nHigh};')), "low.rs:6 -> high.rs (crate::High)")

    def test_a_long_circle_is_printed_whole_and_alone(self) -> None:
        files = {f"{name}.rs": f"pub struct S; use crate::{after}::S as Next;" for name, after in zip("abcd", "bcaa")}
        outcome = run(files | {"main.rs": "mod a; mod b; mod c; mod d;"})
        self.assert_fails(outcome, "3 files", "a.rs:1 -> b.rs", "b.rs:1 -> c.rs", "c.rs:1 -> a.rs")
        self.assertNotIn("d.rs", outcome[1])

    def test_a_child_may_use_a_parent_that_only_declares_and_exports_it(self) -> None:
        parent = "mod child; pub use child::Child; pub struct Parent;"
        self.assert_passes(run({"lib.rs": parent, "child.rs": "pub struct Child(super::Parent);"}))

    def test_a_parent_and_child_that_use_each_other_are_a_circle(self) -> None:
        for parent, child in [
            ("struct Parent(child::Child);", "pub struct Child(Box<super::Parent>);"),
            ("pub use self::child::Child; struct Parent(Child);", "use super::*; pub struct Child;"),
            ("struct Parent; impl Parent { fn f(&self) { self.g() } }", "impl super::Parent { pub fn g(&self) {} }"),
            ("struct Parent; fn f() { Parent::g() }", "impl super::Parent { pub fn g() {} }"),
            ("macro_rules! m { () => {} } use child::f;", "pub fn f() { m!() }"),
        ]:
            for file in ["parent.rs", "parent/mod.rs"]:
                with self.subTest(parent, file=file):
                    outcome = run({"lib.rs": "mod parent;", file: f"{parent} mod child;", "parent/child.rs": child})
                    self.assert_fails(outcome, f"{file}:1 -> parent/child.rs", f"parent/child.rs:1 -> {file}")

    def test_a_function_may_have_the_name_of_its_module(self) -> None:
        files = {"lib.rs": "mod a; mod b; pub use a::a;", "a.rs": "pub fn a() { crate::b::b() }", "b.rs": "pub fn b() { crate::a() }"}
        self.assert_fails(run(files), "b.rs:1 -> a.rs")

    def test_a_module_is_read_from_its_path_attribute(self) -> None:
        files = with_low("use crate::High;")
        files |= {"lib.rs": '#[path = "elsewhere.rs"] ' + files["lib.rs"], "elsewhere.rs": files.pop("high.rs")}
        self.assert_fails(run(files), "low.rs:2 -> elsewhere.rs")

    def test_source_that_cannot_be_read_fails(self) -> None:
        self.assert_fails(run({"lib.rs": "mod absent;"}), "the module `absent` has no file")
        self.assert_fails(run({"lib.rs": "fn f() {"}), "never closed")


FOLDERS = {
    "lib.rs": "mod a; mod b; mod c;",
    "a/mod.rs": "pub mod top; pub mod bottom;",
    "a/top.rs": "use crate::b::B;",
    "a/bottom.rs": "pub struct A;",
    "b.rs": "pub struct B(crate::a::bottom::A);",
    "c.rs": "use crate::b::B;",
}


class Folders(Case):
    def test_siblings_are_a_circle_even_if_no_files_are(self) -> None:
        outcome = run(FOLDERS)
        self.assert_fails(outcome, "folders of game import each other in a circle (a, b)", "a/top.rs:1 -> b.rs", "b.rs:1 -> a/bottom.rs")
        self.assertNotIn("files of", outcome[1])

    def test_siblings_are_checked_at_every_depth(self) -> None:
        files = {f"deep/{name}".replace("lib.rs", "mod.rs"): text.replace("crate", "crate::deep") for name, text in FOLDERS.items()}
        self.assert_fails(run(files | {"lib.rs": "mod deep;"}), "(deep/a, deep/b)")

    def test_paths_choose_what_is_reported(self) -> None:
        self.assert_fails(run(FOLDERS, "game/src/a"), "(a, b)")
        self.assert_passes(run(FOLDERS, "game/src/c.rs"))
        self.assert_fails(run(FOLDERS, "game/src/misspelt"), "holds no source file")


class Layers(Case):
    def matcher(self, **modules: str) -> tuple[int, str]:
        files = {f"{name}.rs": f"pub struct S;\n{text}" for name, text in modules.items()}
        return run(files | {"lib.rs": "".join(f"mod {name};" for name in modules)}, folder="vast-matcher/src")

    def test_a_layer_may_import_any_below_it(self) -> None:
        self.assert_passes(self.matcher(flows="use crate::{mesh::S as A, wire::S as B};", mesh="use crate::wire::S as A;", wire=""))

    def test_an_import_upwards_fails_without_a_circle(self) -> None:
        self.assert_fails(self.matcher(flows="", mesh="use crate::flows::S as A;"), "point up its layers", "mesh.rs:2 -> flows.rs")

    def test_a_module_without_a_layer_fails(self) -> None:
        self.assert_fails(self.matcher(flows="", stray=""), "the module `stray` of vast-matcher has no layer")


class TypeScript(Case):
    def with_low(self, low: str) -> tuple[int, str]:
        return run({"high.ts": 'import { Low } from "./low.js";', "low.ts": f"export class Low {{}}\n{low}"}, folder=SDK)

    def test_each_kind_of_import_is_an_edge(self) -> None:
        for low in [
            'import { High } from "./high.js";',
            'import type { High } from "./high.js";',
            "import * as high from './high';",
            'import "./high.js";',
            'export { High } from "./high.js";',
            'type High = import("./high.js").High;',
            'const url = "https://example.com"; await import("./high.js");',
        ]:
            with self.subTest(low):
                self.assert_fails(self.with_low(low), "low.ts:2 -> high.ts", "high.ts:1 -> low.ts")

    def test_comments_strings_and_packages_are_no_edges(self) -> None:
        for low in [
            '// import "./high.js";',
            '/**\n * import { High } from "./high.js";\n */',
            'const text = `\nimport "./high.js";`;',
            'const letters = Array.from("./high.js");',
            'import { High } from "high";',
        ]:
            with self.subTest(low):
                self.assert_passes(self.with_low(low))

    def test_folders_are_a_circle_even_if_no_files_are(self) -> None:
        files = {"a/top.ts": 'import "../b/index.js";', "b/index.ts": 'import "../a/bottom.js";', "a/bottom.ts": ""}
        self.assert_fails(run(files, folder=SDK), "folders of bindings/web/src import each other in a circle (a, b)")

    def test_an_import_of_no_file_fails(self) -> None:
        self.assert_fails(self.with_low('import "./absent.js";'), "`./absent.js` is no source file")
