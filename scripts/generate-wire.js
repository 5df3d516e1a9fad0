// Writes one TypeScript module in src/wire/pb/ for each schema in protos/.
import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import protobuf from 'protobufjs';
import { emitModule } from './wire/module.js';

const project = join(import.meta.dirname, '..');
const [protos, output] = [join(project, 'protos'), join(project, 'src/wire/pb')];
const files = readdirSync(protos).map((name) => join(protos, name));
const root = new protobuf.Root().loadSync(files, { keepCase: true, alternateCommentMode: true });
root.resolveAll();

const declarations = (namespace) =>
  (namespace.nestedArray ?? []).flatMap((item) => [item, ...declarations(item)]);

rmSync(output, { recursive: true, force: true });
mkdirSync(output, { recursive: true });
for (const file of files) {
  const own = declarations(root).filter((item) => item.filename === file);
  writeFileSync(join(output, `${basename(file, '.proto')}.ts`), emitModule(file, own));
}
