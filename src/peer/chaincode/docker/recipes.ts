// How Fabric's images are driven: source goes into /chaincode/input, and a command leaves what is
// to be run in /chaincode/output. What a package or a setting says is an argument, never script.
import { FABRIC_VERSION } from '../../../runtime/version.js';
import type { PeerSettings } from '../../settings.js';
import type { Language } from '../platform.js';

export const INPUT_FOLDER = '/chaincode/input';
export const OUTPUT_FOLDER = '/chaincode/output';
export const OUTPUT_ARCHIVE = 'binpackage.tar';

const INSTALL_FOLDERS: Record<Language, string> = {
  golang: '/usr/local/bin',
  java: '/root/chaincode-java/chaincode',
  node: '/usr/local/src',
};

const GO_ARCHITECTURES: Partial<Record<NodeJS.Architecture, string>> = {
  x64: 'amd64',
  ia32: '386',
  ppc64: 'ppc64le',
};

const STATIC_LINKING = ['-ldflags', "-linkmode external -extldflags '-static'"];

/** Takes the import path, then flags. A module lies at the top, or under its import path. */
const GO_BUILD = `set -e
target=$1; shift
cd ${INPUT_FOLDER}/src
if [ ! -f go.mod ] && [ -f "./$target/go.mod" ]; then cd "./$target"; target=.; fi
if [ ! -f go.mod ]; then export GO111MODULE=off GOPATH="${INPUT_FOLDER}:$GOPATH"
elif [ -d vendor ]; then export GO111MODULE=on; set -- -mod=vendor "$@"
else export GO111MODULE=on; set -- -mod=readonly "$@"
fi
exec go build "$@" -o ${OUTPUT_FOLDER}/chaincode "\${target:-.}"`;

const NODE_BUILD = `set -e
if [ -x /chaincode/build.sh ]; then exec /chaincode/build.sh; fi
cp -R ${INPUT_FOLDER}/src/. ${OUTPUT_FOLDER}
cd ${OUTPUT_FOLDER}
exec npm install --production`;

const NODE_START = `set -e
if [ -x /chaincode/start.sh ]; then exec /chaincode/start.sh "$@"; fi
cd ${INSTALL_FOLDERS.node}
exec npm start -- "$@"`;

type Images = PeerSettings['chaincode'];

/** In the Engine API's words. */
export interface Compiler {
  readonly Image: string;
  readonly Cmd: string[];
  readonly Env: string[];
}

export function compilerOf(
  language: Language,
  path: string,
  images: Images,
  env: Readonly<Record<string, string | undefined>>,
): Compiler {
  if (language !== 'golang') {
    const script = language === 'node' ? NODE_BUILD : './build.sh';
    return { Image: expanded(images[language].runtime), Cmd: shell(script), Env: [] };
  }
  const { GOPROXY = 'https://proxy.golang.org', GOSUMDB } = env;
  return {
    Image: expanded(images.builder),
    Cmd: shell(GO_BUILD, path, ...(images.golang.dynamicLink ? [] : STATIC_LINKING)),
    Env: [`GOPROXY=${GOPROXY}`, ...(GOSUMDB === undefined ? [] : [`GOSUMDB=${GOSUMDB}`])],
  };
}

export function dockerfileOf(language: Language, images: Images): string {
  return [
    `FROM ${expanded(images[language].runtime)}`,
    `ADD ${OUTPUT_ARCHIVE} ${INSTALL_FOLDERS[language]}`,
    `LABEL org.hyperledger.fabric.chaincode.type="${language.toUpperCase()}" ` +
      `org.hyperledger.fabric.version="${FABRIC_VERSION}"`,
    `ENV CORE_CHAINCODE_BUILDLEVEL=${FABRIC_VERSION}`,
  ].join('\n');
}

export function startCommandOf(language: Language, peerAddress: string): string[] {
  switch (language) {
    case 'golang':
      return ['chaincode', `-peer.address=${peerAddress}`];
    case 'java':
      return ['/root/chaincode-java/start', '--peerAddress', peerAddress];
    case 'node':
      return shell(NODE_START, '--peer.address', peerAddress);
  }
}

function shell(script: string, ...args: string[]): string[] {
  return ['/bin/sh', '-c', script, ...(args.length > 0 ? ['sh', ...args] : [])];
}

function expanded(image: string): string {
  return image
    .replaceAll('$(DOCKER_NS)', 'hyperledger')
    .replaceAll('$(ARCH)', GO_ARCHITECTURES[process.arch] ?? process.arch)
    .replaceAll('$(PROJECT_VERSION)', FABRIC_VERSION)
    .replaceAll('$(TWO_DIGIT_VERSION)', FABRIC_VERSION.replace(/^v|\.\d+$/g, ''));
}
