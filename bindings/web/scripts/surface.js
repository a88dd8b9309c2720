// Prints all that a game can use of the built package, one name a line.

import { stdout } from "node:process";
import { fileURLToPath, URL } from "node:url";

import ts from "typescript";

const index = fileURLToPath(new URL("../dist/index.d.ts", import.meta.url));
const program = ts.createProgram([index], { strict: true, types: [] });
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });

function print(name, node) {
  // Each part of an intersection gets a line, so that an event can gain a field.
  if (ts.isPropertySignature(node) && node.type && ts.isIntersectionTypeNode(node.type)) {
    const { modifiers, name: key, questionToken } = node;
    for (const part of node.type.types) {
      print(name, ts.factory.updatePropertySignature(node, modifiers, key, questionToken, part));
    }
    return;
  }
  const text = printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile());
  stdout.write(`${name}: ${text.replace(/\s+/g, " ")}\n`);
}

/** Members and alternatives get a line each, so that an addition changes no line. */
function describe(name, symbol, declaration) {
  if (ts.isFunctionDeclaration(declaration)) return print(name, declaration);
  const type = ts.isVariableDeclaration(declaration)
    ? checker.getTypeOfSymbol(symbol)
    : checker.getDeclaredTypeOfSymbol(symbol);
  if (type.isUnion()) {
    for (const choice of type.types) stdout.write(`${name}: | ${checker.typeToString(choice)}\n`);
    return;
  }
  const members = type.getProperties().flatMap((property) => property.declarations ?? []);
  for (const member of new Set([...members, ...(declaration.members ?? [])])) {
    const isOwn = !program.isSourceFileDefaultLibrary(member.getSourceFile());
    if (isOwn && !ts.isPrivateIdentifier(member.name ?? member)) print(name, member);
  }
}

const module = checker.getSymbolAtLocation(program.getSourceFile(index));
for (const exported of checker.getExportsOfModule(module)) {
  const isAlias = exported.flags & ts.SymbolFlags.Alias;
  const symbol = isAlias ? checker.getAliasedSymbol(exported) : exported;
  stdout.write(`${exported.name}\n`);
  for (const declaration of symbol.declarations) describe(exported.name, symbol, declaration);
}
