/** Hears what a long command is doing, such as "mychannel: block 120 of 900". Call it freely. */
export type Progress = (step: string) => void;
