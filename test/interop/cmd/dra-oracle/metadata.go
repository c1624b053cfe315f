package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"

	"k8s.io/dynamic-resource-allocation/api/metadata"
	"k8s.io/dynamic-resource-allocation/api/metadata/v1alpha1"
	"k8s.io/dynamic-resource-allocation/devicemetadata"
)

func printMetadata(form string, args []string, out *json.Encoder) error {
	found, err := readMetadata(form, args)
	if err != nil {
		return err
	}
	// Only the versioned type has JSON names.
	var shown v1alpha1.DeviceMetadata
	if err := v1alpha1.Convert_metadata_DeviceMetadata_To_v1alpha1_DeviceMetadata(found, &shown, nil); err != nil {
		return err
	}
	return out.Encode(shown)
}

func readMetadata(form string, args []string) (*metadata.DeviceMetadata, error) {
	switch {
	case form == "claim" && len(args) == 2:
		return devicemetadata.ReadResourceClaimMetadata(args[0], args[1])
	case form == "template" && len(args) == 2:
		return devicemetadata.ReadResourceClaimTemplateMetadata(args[0], args[1])
	case form == "file" && len(args) == 1:
		content, err := os.ReadFile(args[0])
		if err != nil {
			return nil, err
		}
		var found metadata.DeviceMetadata
		var invalid error
		err = devicemetadata.DecodeMetadataFromStream(json.NewDecoder(bytes.NewReader(content)), &found,
			devicemetadata.DecodeMetadataWithValidationResult(&invalid))
		return &found, errors.Join(err, invalid)
	}
	return nil, errors.New("usage: dra-oracle metadata (file PATH | claim NAME REQUEST | template NAME REQUEST)")
}
