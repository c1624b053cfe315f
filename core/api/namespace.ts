export { namespaceOf } from '../services/namespace.ts';
