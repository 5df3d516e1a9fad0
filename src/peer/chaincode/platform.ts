import { PackageError } from './archive.js';
import { readCode } from './package.js';
import type { ChaincodePackage } from './package.js';

const LANGUAGES = ['node', 'golang', 'java'] as const;

export type Language = (typeof LANGUAGES)[number];

/** What no build of each language can do without. */
const ESSENTIALS: Record<Language, { readonly file: RegExp; readonly problem: string }> = {
  node: {
    file: /^src\/package\.json$/,
    problem: 'no package.json found at the root of the chaincode package',
  },
  golang: { file: /^src\/.*\.go$/, problem: 'no Go files found in the chaincode package' },
  java: {
    file: /(?:^|\/)(?:pom\.xml|(?:build|settings)\.gradle(?:\.kts)?)$|\.jar$/,
    problem: 'no pom.xml, build.gradle or .jar file found in the chaincode package',
  },
};

/** Source code shrinks about tenfold, and a decompression bomb a thousandfold. */
const MAX_EXPANSION = 100;
/** What even the smallest package may expand to. */
const MIN_ALLOWANCE_BYTES = 128 * 1024 * 1024;

/** The characters of Go's import paths. A leading dash would make one a flag of `go build`. */
const IMPORT_PATH = /^(?!-)[\w.~+/-]*$/;

/** The language that a package's type names, in any case; undefined for other types. */
export function languageOf(type: string): Language | undefined {
  return LANGUAGES.find((language) => language === type.toLowerCase());
}

/**
 * Reads the whole of code.tar.gz without writing any of it, and throws a PackageError if it is
 * hostile or could not be built as `language`.
 */
export async function checkSource(chaincode: ChaincodePackage, language: Language): Promise<void> {
  const { path } = chaincode.metadata;
  if (language === 'golang' && (!IMPORT_PATH.test(path) || path.split('/').includes('..'))) {
    throw new PackageError(`the path in metadata.json, '${path}', is not a Go import path`);
  }
  const { file, problem } = ESSENTIALS[language];
  let found = false;
  // By the size of the whole package, or its two layers could multiply each other's ratio.
  const allowanceBytes = Math.max(MIN_ALLOWANCE_BYTES, chaincode.sizeBytes * MAX_EXPANSION);
  for await (const { name, type } of readCode(chaincode, allowanceBytes)) {
    found ||= type === 'file' && file.test(name);
  }
  if (!found) throw new PackageError(`${problem}: check --path and --lang, and package it again`);
}
